"""A short label for each role: what its members are, then what tells it from the others."""

import itertools
from collections import Counter

import numpy as np

from torchroles.graph import Level
from torchroles.roles.measures import Members
from torchroles.roles.phrases import Phrase, details, kinds
from torchroles.roles.wording import COUNTS, number

#: A label uses a phrase only if it is true of this share of the role's measured members.
TRUTH = 2 / 3
_MOST_PHRASES = 3
_SIZES = {
    "degree": "degree about {}",
    "min_degree": "smaller degree about {}",
    "max_degree": "larger degree about {}",
    "neighbor_degree": "neighbours of degree about {}",
}


def label_roles(members: Members, level: Level) -> list[str]:
    """One label for each role, all different."""
    masks = [members.roles == role for role in range(members.beside.shape[1])]
    structures, sizes = kinds(members, level)
    extras = details(members, level)
    labels = []
    for mask in masks:
        if not mask.any():
            labels.append([Phrase("nobody's strongest role", mask)])
            continue
        kind = _kind(mask, structures, sizes) or Phrase(f"assorted {level}s", mask)
        labels.append([kind])
    # First against the rest of the graph, or the roles of the same kind; then against its twins.
    for turn in range(_MOST_PHRASES - 1):
        texts = [_text(label) for label in labels]
        for role, (label, mask) in enumerate(zip(labels, masks, strict=True)):
            twins = [k for k, text in enumerate(texts) if text == texts[role] and k != role]
            if mask.any() and (twins or turn == 0):
                rivals = np.isin(members.roles, twins) if twins else ~mask
                found = _detail(members, mask, rivals, label, extras)
                label += [found] if found else []
    return _tell_apart([_text(label) for label in labels], members, masks)


def _text(label: list[Phrase]) -> str:
    return ", ".join(phrase.text for phrase in label)


def _kind(mask: np.ndarray, structures: list[Phrase], sizes: list[Phrase]) -> Phrase | None:
    """The first structure that is true of the role; or two that share it; or else a size."""
    for phrase in structures:
        if phrase.holds[mask].mean() >= TRUTH:
            return phrase
    common = [phrase for phrase in structures if phrase.holds[mask].mean() >= 0.3]
    for first, second in itertools.combinations(common, 2):
        either = first.holds | second.holds
        if either[mask].mean() >= 0.9 and not (first.holds & second.holds)[mask].any():
            return Phrase(f"{first.text} or {second.text}", either)
    return next((phrase for phrase in sizes if phrase.holds[mask].mean() >= TRUTH), None)


def _detail(
    members: Members, own: np.ndarray, rivals: np.ndarray, label: list[Phrase], extras: list[Phrase]
) -> Phrase | None:
    """The true phrase on a new topic that is least true of ``rivals``, if one is worth saying."""
    if not rivals.any():
        return None
    said, best, least = {phrase.topic for phrase in label}, None, 0.2
    for phrase in extras:
        share = phrase.holds[own].mean()
        if share >= TRUTH and phrase.topic not in said:
            elsewhere = np.average(phrase.holds[rivals], weights=members.weight[rivals])
            score = (share - elsewhere) * share * phrase.appeal
            if score > least:
                best, least = phrase, score
    return best


def _tell_apart(texts: list[str], members: Members, masks: list[np.ndarray]) -> list[str]:
    """Add to equal labels the median in which they differ most; failing that, their numbers."""
    for templates in (_SIZES, {name: f"about {{}} {text}" for name, text in COUNTS.items()}):
        for text in [text for text, count in Counter(texts).items() if count > 1]:
            twins = [k for k, other in enumerate(texts) if other == text and masks[k].any()]
            options = []
            for name in (name for name in templates if name in members.values and twins):
                medians = [abs(np.median(members.values[name][masks[k]])).round() for k in twins]
                options.append((len(set(medians)), np.ptp(np.log1p(medians)), name, medians))
            if options and max(options)[0] > 1:
                *_, name, medians = max(options)
                for role, median in zip(twins, medians, strict=True):
                    texts[role] += ", " + templates[name].format(number(median))
    counts = Counter(texts)
    return [text if counts[text] == 1 else f"{text} (role {k})" for k, text in enumerate(texts)]
