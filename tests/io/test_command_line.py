"""What a reader's message tells the user to set can be set on the command line."""

import inspect
import zipfile

import pandas as pd
import pytest
from jsonargparse import ArgumentParser

import torchroles as tr
from torchroles.cli import main
from torchroles.cli.reading import add_graph, load_graph

RING = "ann,bob\nbob,cy\ncy,dee\ndee,ann\nann,cy\n"
SMALL = ["--rank=2", "--max-layers=1", "--level=node", "--no-report"]


def parse(*arguments):
    parser = ArgumentParser(exit_on_error=False)
    add_graph(parser)
    return parser.parse_args(list(map(str, arguments)))


def test_every_keyword_has_a_flag():
    keywords = inspect.signature(tr.read_graph).parameters.keys() - {"path"}
    assert keywords <= set(parse("edges.csv").keys())


@pytest.mark.parametrize(
    ("text", "advice", "flags", "edges"),
    [
        ("xx,yy\n" + RING, "Set --header or --no-header.", ["--no-header"], 6),
        ("from;to;weight\na;b;1,250\nb;c;2\n", "Set --decimal to", ["--decimal", ","], 2),
        ("a,b\n#b,c\nc,a\n", "Set --comment to", ["--comment", "#"], 2),
        ("a,b\n#b,c\nc,a\n", "Set --comment to", ["--comment", ""], 3),
        ("a,b,x;y\nb,c,x;z\n", "Set --delimiter,", ["--delimiter", ","], 2),
        ("from,to,weight\na,b,x\n", "set --weight to", ["--weight", "none"], 1),
    ],
)
def test_the_flag_that_an_error_names_settles_it(
    save, tmp_path, capsys, text, advice, flags, edges
):
    path = save(text)
    assert main(["discover", str(path), f"--out={tmp_path / 'out'}"]) == 1
    assert advice in capsys.readouterr().err.splitlines()[-1]
    assert load_graph(parse(path, *flags)).num_edges == edges


def test_a_member_and_a_node_table(save, tmp_path, capsys):
    with zipfile.ZipFile(path := tmp_path / "both.zip", "w") as archive:
        archive.writestr("1", "from,to,kind\n" + RING.replace("\n", ",x\n"))
        archive.writestr("2", RING)
    nodes = save("team,login,shown\nred,ann,Ann Lee\nblue,bob,Bob Ray\n", "nodes.csv")
    command = ["discover", str(path), f"--out={tmp_path / 'out'}", f"--nodes={nodes}", *SMALL]
    for advice, flags in [("--member", ["1"]), ("--node-id", ["login", "--node-name=shown"])]:
        assert main(command) == 1
        assert f"Set {advice} to" in capsys.readouterr().err
        command += [advice, *flags]
    assert main(command) == 0
    assert "set --weight or --edge-attr" in capsys.readouterr().err
    assert pd.read_csv(tmp_path / "out/node_roles.csv")["name"][0] == "Ann Lee"
