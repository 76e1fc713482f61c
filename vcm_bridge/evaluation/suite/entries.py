"""The built-in methods of the suite, as `stored/methods.toml` sets them."""

from dataclasses import dataclass

from vcm_bridge.errors import unknown
from vcm_bridge.evaluation.entrants import Entrant, make_entrants, with_option
from vcm_bridge.evaluation.spec_file import read_spec
from vcm_bridge.evaluation.suite.store import Saved, Store
from vcm_bridge.families.names import FAMILIES
from vcm_bridge.methods.protocol import Method, settings_of

_KEYS = ("method", "label", "options", "lengthen", "families", "slow", "on_request")


@dataclass(frozen=True)
class Entry:
    """A method in the suite. A user's own is run as it was given, and is not `built_in`."""

    entrant: Entrant
    lengthen: tuple[str, ...] = ()
    families: tuple[str, ...] = ()  # if its settings are meant for some families only
    slow: bool = False
    on_request: bool = False
    built_in: bool = False

    @property
    def label(self) -> str:
        return self.entrant.label

    def method(self, length: int) -> Method:
        """With chains so many times as long."""
        entrant = self.entrant
        if length > 1:
            defaults = settings_of(entrant.method)
            for option in self.lengthen:
                entrant = with_option(entrant, option, length * defaults[option])
        return entrant.method

    def saved_in(self, store: Store) -> Saved:
        """Without the records of other options, or of other data, than the suite's."""
        saved, hashes = store.read(self.label), store.hashes()
        records = {
            (task, part): record
            for (task, part), record in saved.records.items()
            if saved.runs.get(record.run, {}).get("options") == self.entrant.options
            and hashes.get(task, [])[part - 1 : part] == [record.data]
        }
        return Saved(records, saved.runs, saved.altered)


def built_in_entries(store: Store) -> dict[str, Entry]:
    """By label. No R is started, and no package needs to be installed."""
    entries = {}
    for table in read_spec(store.folder / "methods.toml", ["methods"]).tables("methods"):
        table.only(_KEYS)
        with table.located():
            (entrant,) = make_entrants([{k: v for k, v in table.values.items() if k in _KEYS[:3]}])
        families = tuple(table.list_of("families", str, []))
        for family in families:
            if family not in FAMILIES:
                raise table.error(unknown("family", family, FAMILIES))
        entries[entrant.label] = Entry(
            entrant,
            tuple(table.list_of("lengthen", str, [])),
            families,
            table.get("slow", bool, False),
            table.get("on_request", bool, False),
            built_in=True,
        )
    return entries
