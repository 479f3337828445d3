"""Who is in the trial, and the columns that describe each subject."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from rbmi.data.table import Table
from rbmi.errors import Note, RbmiError, counted, listed
from rbmi.kernels import Array
from rbmi.labels import label, loose, natural
from rbmi.limits import within


@dataclass(frozen=True)
class Population:
    subjects: tuple[str, ...]
    tables: tuple[tuple[Table, Array], ...]  # the data, then any subjects file; each row's subject
    notes: tuple[Note, ...]

    def attributes(self) -> tuple[dict[str, Array], dict[str, str]]:
        """Columns with one value per subject, blanks aside; and for the others, where they vary."""
        constant, varying = {}, {}
        for name in dict.fromkeys(name for table, _ in self.tables for name in table.names):
            parts = [(table, who) for table, who in self.tables if name in table.names]
            who = np.concatenate([who for _, who in parts])
            if all(table.is_numeric(name) for table, _ in parts):
                values = np.concatenate([table.numbers(name)[0] for table, _ in parts])
                given, each = ~np.isnan(values), np.full(len(self.subjects), np.nan)
            else:
                values = np.concatenate(_spelt_alike(name, [table for table, _ in parts]))
                given, each = values != "", np.full(len(self.subjects), "", dtype=object)
            who, values = who[given], values[given]
            each[who] = values
            if (differs := each[who] != values).any():
                named = listed(self.subjects[i] for i in np.unique(who[differs]))
                row = np.flatnonzero(differs)[who[differs].argmin()]
                both = sorted(map(label, [values[row], each[who[row]]]))
                where = ", in the data or in `subjects`" if parts[1:] else ""
                varying[name] = f"{named} (the first has {listed(both)}{where})"
            else:
                constant[name] = each
        return constant, varying


def _spelt_alike(name: str, tables: list[Table]) -> list[Array]:
    """A column's labels in each file. The subjects file's spelling replaces the data's."""
    data, *roster = labels = [table.labels(name) for table in tables]
    if not roster or tables[0].match_case:
        return labels
    known, (codes, distinct) = set(roster[0]), pd.factorize(data)
    usual = {loose(text): text for text in sorted(known)}
    spelt = [text if text in known else usual.get(loose(text), text) for text in distinct]
    if others := sorted(set(distinct) - set(spelt)):
        tables[0].respelt[name] = Note(
            f"In column '{name}', {listed(others)} are spelt differently in `subjects`, and were "
            "merged with those labels. Set `match_case: true` to keep them apart.",
            warning=True,
        )
    return [np.array(spelt, dtype=object)[codes], *roster]


def population(
    whole: Table, kept: Table, roster: Table | None, subject: str, visit: str
) -> Population:
    """The subjects of the `roster` if there is one, or else those of the rows that were `kept`."""
    ids = _identifiers(kept, subject, visit)
    present = set(ids)
    within("subjects", len(present), "Check that `subject` names the right column.")
    if roster is None:
        subjects = tuple(sorted(present, key=natural))
        lost = set() if kept is whole else set(whole.labels(subject, exact=True)) - {""}
        lost -= set(kept.labels(subject, exact=True))
        notes = _left_out(
            lost,
            "have no row that `where` keeps",
            "To count them, set the population with `subjects`.",
        )
        return Population(subjects, ((kept, _positions(subjects, ids)),), notes)
    roster = _renamed(roster, kept)
    listed_ids = roster.labels(roster.column(subject, ("data", "subjects")), exact=True)
    if "" in listed_ids or len(set(listed_ids)) < len(listed_ids):
        repeated = pd.Index(listed_ids)[pd.Index(listed_ids).duplicated() | (listed_ids == "")]
        raise RbmiError(
            f"`subjects` must have one row per subject, but '{subject}' is blank or repeated for "
            f"{listed(repeated.unique())}. Keep one row each with its `where`.",
            ("data", "subjects"),
        )
    within("subjects", len(listed_ids), "Check that `subject` names the right column.")
    subjects = tuple(sorted(listed_ids, key=natural))
    who = _positions(subjects, ids)
    if (who < 0).all():
        raise RbmiError(
            f"No subject of the data, such as '{ids[0]}', is among `subjects`, such as "
            f"'{subjects[0]}'. Check that both files spell '{subject}' alike.",
            ("data", "subjects"),
        )
    notes = _left_out(set(ids[who < 0]), "are not in the population that `subjects` sets")
    tables = ((kept.keep(who >= 0), who[who >= 0]), (roster, _positions(subjects, listed_ids)))
    return Population(subjects, tables, notes)


def _identifiers(table: Table, subject: str, visit: str) -> Array:
    """Identifiers that differ in case are one subject's, unless they share a visit."""
    ids = table.labels(subject, exact=True)
    if (blank := ids == "").any():
        example = listed(table.frame[blank].iloc[0].dropna())
        raise RbmiError(
            f"Column '{subject}' is blank in {counted(int(blank.sum()), 'row')}, such as the one "
            f"with {example}. Give every row its subject.",
            ("data", "subject"),
        )
    distinct = set(ids)
    if len({text.casefold() for text in distinct}) == len(distinct):
        return ids
    rows = pd.DataFrame({"id": ids, "visit": table.labels(visit)}).drop_duplicates()
    clash = rows.assign(id=rows["id"].str.casefold()).duplicated().any()
    return table.labels(subject, exact=bool(clash))


def _positions(subjects: tuple[str, ...], ids: Array) -> Array:
    """Match exactly or, where that is unambiguous, ignoring case and leading zeros."""
    found = pd.Index(subjects).get_indexer(pd.Index(ids))
    if (found < 0).any() and (plain := pd.Index(list(map(loose, subjects)))).is_unique:
        distinct = set(ids)
        if len(set(map(loose, distinct))) == len(distinct):
            found[found < 0] = plain.get_indexer(pd.Index(list(map(loose, ids[found < 0]))))
    return found


def _renamed(roster: Table, data: Table) -> Table:
    """The subjects file, with the data's spelling of the columns that both have."""
    spelling = {name.casefold(): name for name in data.names}
    names = [n if n in data.names else spelling.get(n.casefold(), n) for n in roster.names]
    return Table.of(roster.frame.set_axis(names, axis=1), roster.missing, roster.match_case)


def _left_out(subjects: set[str], why: str, remedy: str = "") -> tuple[Note, ...]:
    if not subjects:
        return ()
    who = listed(sorted(subjects, key=natural), 5)
    text = f"Left out: {counted(len(subjects), 'subject')} of the data who {why} ({who}). {remedy}"
    return (Note(text.strip()),)
