"""Which methods take part in a comparison, once the panel is known."""

from collections.abc import Sequence
from dataclasses import replace

from vcm_bridge.errors import MethodFailedError, MethodUnavailableError, OptionError, listing
from vcm_bridge.evaluation.compare.settings import GENERALISED_METHODS, GROUPED_METHODS, Settings
from vcm_bridge.evaluation.entrants import Entrant, make_entrants, with_option
from vcm_bridge.evaluation.scoring import judged_by_deviance
from vcm_bridge.methods.protocol import takes_option, warm_up
from vcm_bridge.methods.registry import REFERENCE, known_methods
from vcm_bridge.panel.panel import Panel
from vcm_bridge.results.findings import positions_of


def choose_field(panel: Panel, settings: Settings) -> tuple[list[Entrant], list[str]]:
    """The entrants with the reference, and notes for the report. A wrong option raises."""
    entrants, notes = list(settings.entrants), []
    if settings.default_methods and (panel.groupings or judged_by_deviance(panel)):
        own = {one.label: one for one in entrants}
        names = GROUPED_METHODS if panel.groupings else GENERALISED_METHODS
        entrants = make_entrants([own.get(name, name) for name in names])
        entrants = [replace(one, optional=one.source == "glmer") for one in entrants]
    if settings.all_methods:
        taken = {name for one in entrants for name in (one.label, one.source)}
        for name in (name for name in known_methods() if name not in {*taken, REFERENCE}):
            try:
                entrants += [replace(one, optional=True) for one in make_entrants(name)]
            except MethodUnavailableError as error:
                notes.append(left_out(name, str(error)))
    for entrant in entrants:
        _check_options(entrant)
    if settings.unpenalized:
        entrants, note = _keep_terms(panel, entrants, settings.unpenalized)
        notes.append(note)
    if settings.folds is not None and not any(e.source == e.label == REFERENCE for e in entrants):
        entrants = make_entrants([*entrants, REFERENCE])
    return entrants, notes


def left_out(label: str, reason: str) -> str:
    """The note on a method that `all` passed over."""
    return f"{label} was left out: {reason}"


def _check_options(entrant: Entrant) -> None:
    """Only R knows a script's options, and a mistyped one should not cost a whole run."""
    if entrant.options:
        try:
            warm_up(entrant.method)
        except KeyboardInterrupt:
            raise KeyboardInterrupt from None
        except OptionError:
            raise
        except Exception:  # it recurs as the method's status
            return


def _keep_terms(
    panel: Panel, entrants: Sequence[Entrant], terms: Sequence[str]
) -> tuple[list[Entrant], str]:
    """Give `unpenalized` to each method that takes it, and say which do not."""
    for term in terms:
        positions_of(panel, term)
    changed, given, own, unable = [], [], [], []
    for one in entrants:
        if one.options.get("unpenalized"):
            own.append(one.label)
        elif takes := _takes_unpenalized(one):
            one = with_option(one, "unpenalized", list(terms))
            given.append(one.label)
        elif takes is not None and one.source != REFERENCE:
            unable.append(one.label)
        changed.append(one)
    if unable and not given and not own:
        raise OptionError(
            f"{listing(unable)} cannot leave terms unpenalized. Use a method that has the option "
            "'unpenalized', such as 'joint' or 'two-stage'."
        )
    sentences = {
        f"Unpenalized in {', '.join(given)}: {', '.join(terms)}.": given,
        f"Kept to their own list of unpenalized terms: {', '.join(own)}.": own,
        f"Lacking that option, these penalize every term: {', '.join(unable)}.": unable,
    }
    return changed, " ".join(sentence for sentence, labels in sentences.items() if labels)


def _takes_unpenalized(entrant: Entrant) -> bool | None:
    """None if the method cannot even be asked, which its status will show."""
    try:
        return takes_option(entrant.method, "unpenalized")
    except KeyboardInterrupt:
        raise KeyboardInterrupt from None
    except (MethodFailedError, MethodUnavailableError):
        return None
