"""Exports of banks and mail servers, whose columns, dates and ids invite a wrong guess."""

import pandas as pd
import pytest

import torchroles as tr

PEOPLE = [("ann", "bob"), ("bob", "cy"), ("cy", "ann"), ("dee", "bob"), ("ann", "dee")]


def export(header, row):
    lines = [row.format(u=u, v=v, k=k) for k, (u, v) in enumerate(PEOPLE, 1)]
    return "\n".join([header, *lines]) + "\n"


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date,Source,Sender,Receiver", "2024-01-0{k},web,{u},{v}"),
        ("Date,Beneficiary,Originator", "2024-01-0{k},{v},{u}"),
        ("Date,Creditor,Debtor", "2024-01-0{k},{v},{u}"),
        ("Date,Betrag,Currency,Client,Vendor", "2024-01-0{k},1{k}.50,EUR,{u},{v}"),
        ("From:,2024-01-01,To:,2024-06-30\nDate,From,To,Amount", "2024-01-0{k},{u},{v},{k}"),
    ],
)
def test_the_ends_are_found(save, header, row):
    stream = tr.read_stream(save(export(header, row)))
    assert list(zip(*(stream.node_ids[end] for end in stream.edge_index), strict=True)) == PEOPLE
    assert pd.to_datetime(stream.time).day.tolist() == [1, 2, 3, 4, 5]


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("Date,Time,From,To", "2024-01-0{k},01094{k},{u},{v}", "could each be the time"),
        ("When,From,To", "0{k}012024,{u},{v}", "dates without separators"),
        ("Date,From,To", "24010{k},{u},{v}", "dates without separators"),
        ("Date,From,To", "24-01-1{k},{u},{v}", "year may be first"),
        ("Time,From,To", "01:09:4{k},{u},{v}", "no column has a date"),
        ("Date,Text,Amount,Saldo", "2024-01-0{k},{u},-{k}.10,37{k}.95", "found no target"),
    ],
)
def test_a_doubtful_log_is_refused(save, header, row, words):
    with pytest.raises(tr.InputError, match=words):
        tr.read_stream(save(export(header, row)))


def test_two_digit_years_come_last_as_a_rule(save):
    stream = tr.read_stream(save(export("Date,From,To", "1{k}-01-24,{u},{v}")))
    assert set(pd.to_datetime(stream.time).year) == {2024}


@pytest.mark.parametrize(
    ("header", "row", "words"),
    [
        ("From,To", "{u}@x.org,{v}@x.org; eve@x.org", "looks like a list"),
        ("From,To", "Dr {u} <{u}@x.org>,{v}@x.org", "look alike"),
        ("From,To", "4.1001{k}E+15,4.1002{k}E+15", "rounded by a spreadsheet"),
        ("Channel,Client,Vendor,Amount", "web,{u},shop{k},{k}", "share no id"),
    ],
)
def test_doubtful_ids_get_a_warning(read, caplog, header, row, words):
    read(export(header, row))
    assert any(r.levelname == "WARNING" and words in r.getMessage() for r in caplog.records)


@pytest.mark.parametrize(
    "cells", [('"$1,200.50"', "-$3", "4"), ('"1.200,50\u00a0€"', "-3 €", "€4")]
)
def test_amounts_may_have_one_currency_sign(read, cells):
    rows = "".join(f"a,{node},{cell}\n" for node, cell in zip("bcd", cells, strict=True))
    assert read(f"from,to,weight\n{rows}").edge_weight.tolist() == [1200.5, -3, 4]
    with pytest.raises(tr.InputError, match="£5"):
        read(f"from,to,weight\n{rows}a,e,£5\n")
