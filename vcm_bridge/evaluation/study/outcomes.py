"""From a study's records to its rows: one for each estimate, with the measures now asked for."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Any

from vcm_bridge.evaluation.study.plan import Block, Plan, Scenario
from vcm_bridge.evaluation.study.records import MAIN, Record, Score


@dataclass(frozen=True)
class ScenarioRecords:
    """A scenario's records by method, in the order of the replicates."""

    block: Block
    scenario: Scenario
    records: Mapping[str, Sequence[Record]]
    scorer_keys: Sequence[str]


@dataclass(frozen=True)
class Outcome:
    """How one estimate did on one replicate."""

    status: str
    message: str
    warnings: list[str]
    score: Score


def outcome(record: Record, estimate: str, scorer_keys: Iterable[str]) -> Outcome:
    found = record.scores.get(estimate, {})
    scores = [found[key] for key in scorer_keys if key in found]
    warnings = list(dict.fromkeys([*record.warnings, *(w for one in scores for w in one.warnings)]))
    if record.status != "ok":
        return Outcome(record.status, record.message, warnings, Score())
    if failures := [one.failure for one in scores if one.failure]:
        return Outcome("failed", failures[0], warnings, Score())
    if not found:
        return Outcome("ok", f"This fit has no {estimate}.", warnings, Score())
    details = {f"detail:{k}": v for k, v in record.details.items() if not isinstance(v, str)}
    together = Score(
        values={k: v for one in scores for k, v in one.values.items()} | details | record.values,
        by_term={k: v for one in scores for k, v in one.by_term.items()},
        over_time={k: v for one in scores for k, v in one.over_time.items()},
    )
    refusals = dict.fromkeys(reason for one in scores for reason in one.refusals)
    return Outcome("ok", " ".join(refusals), warnings, together)


def estimates(label: str, records: Iterable[Record], taken: Iterable[str]) -> dict[str, str]:
    """The name of each estimate that the method gave, by its label in the results."""
    labels, taken = {label: MAIN}, set(taken)
    for name in dict.fromkeys(name for one in records for name in one.scores if name != MAIN):
        own = f"{label} ({name})"
        labels[f"{label} ({name}, same run)" if own in taken else own] = name
    return labels


def resolved(records: Iterable[Record]) -> dict[str, Any]:
    """Each of the fits' details: its one value, a number's range, or a text's several values."""
    seen: dict[str, list[Any]] = {}
    for name, value in (item for one in records for item in one.details.items()):
        if "seconds" not in name and value not in seen.setdefault(name, []):
            seen[name].append(value)

    def summary(values: list[Any]) -> Any:
        if len(values) == 1:
            return values[0]
        if any(isinstance(value, str | bool) for value in values):
            return values
        return {"lowest": min(values), "highest": max(values)}

    return {name: summary(values) for name, values in seen.items()}


def as_found(
    plan: Plan,
    alternatives: Mapping[str, tuple[str, str]],
    rows: Mapping[str, set[str]],
    columns: Sequence[str],
) -> Plan:
    """The plan with what only the fits could tell: further estimates, and measures' columns.

    `rows` holds the labels that each scenario has.
    """

    def family(label: str) -> Iterator[str]:
        yield label
        yield from (own for own, (parent, _) in alternatives.items() if parent == label)

    def spread(names: tuple[str, ...]) -> tuple[str, ...]:
        by_name = ([c for c in columns if c.partition(":")[0] == name] or [name] for name in names)
        return tuple(column for found in by_name for column in found)

    entrants = {
        k: replace(one, label=k, sweep=one.sweep and one.sweep + k.removeprefix(one.label))
        for one in plan.entrants
        for k in family(one.label)
    }
    blocks = []
    for block in plan.blocks:
        present = set().union(*(rows[scenario.label] for scenario in block.scenarios))
        own = {one.label: [k for k in family(one.label) if k in present] for one in block.entrants}
        pairs = [pair for a, b in block.pairs for pair in product(own[a], own[b])]
        pairs += [(other, label) for label, (_, *others) in own.items() for other in others]
        named = {
            k: spread(getattr(block.measures, k)) for k in ("own", "lowest_best", "highest_best")
        }
        blocks.append(
            replace(
                block,
                entrants=tuple(entrants[k] for labels in own.values() for k in labels),
                pairs=tuple(pairs),
                measures=replace(block.measures, **named),  # type: ignore[arg-type]
                fewer_replicates={
                    k: n for one, n in block.fewer_replicates.items() for k in own[one]
                },
            )
        )
    oracles = frozenset(k for label in plan.oracles for k in family(label))
    everyone = tuple(entrants.values())
    return replace(
        plan, entrants=everyone, oracles=oracles, blocks=tuple(blocks), alternatives=alternatives
    )
