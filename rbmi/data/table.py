"""A long table seen as labels and numbers, whatever types its file gave the columns."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from rbmi.errors import Key, Note, RbmiError, listed
from rbmi.kernels import Array
from rbmi.labels import label, loose, natural, number, position


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    missing: Sequence[str] = ()  # texts that stand for a missing value
    match_case: bool = False
    respelt: dict[str, Note] = field(default_factory=dict)  # by column, filled as they are read

    @classmethod
    def of(cls, frame: pd.DataFrame, missing: Sequence[str], match_case: bool) -> "Table":
        if not isinstance(frame, pd.DataFrame):
            raise RbmiError("The data must be a pandas data frame. `read_table` reads a file.")
        names = [label(name) for name in frame.columns]
        if repeated := sorted({name for name in names if names.count(name) > 1}):
            raise RbmiError(f"More than one column is called {listed(repeated)}. Rename one.")
        frame = frame.set_axis(names, axis=1).dropna(how="all").reset_index(drop=True)
        return cls(frame, missing, match_case)

    @property
    def names(self) -> list[str]:
        return list(self.frame.columns)

    def column(self, name: str, key: Key) -> str:
        return self.names[position(name, self.names, "column", key)]

    def keep(self, rows: Array) -> "Table":
        return replace(self, frame=self.frame[rows].reset_index(drop=True))

    def is_numeric(self, name: str) -> bool:
        return self.frame[name].dtype.kind in "iuf"

    def distinct(self, name: str) -> tuple[Array, list[str]]:
        """Each row's position in a list of labels, the last of which is the blank."""
        try:
            codes, values = pd.factorize(self.frame[name])
        except TypeError:  # lists or other containers in the cells
            codes, values = pd.factorize(self.frame[name].astype(str))
        absent = {".", *map(loose, self.missing)}
        if name.upper() == "DTYPE":  # ADaM has no such code, so it is R's way to write a blank
            absent.add("na")
        texts = [label(v.decode(errors="replace") if isinstance(v, bytes) else v) for v in values]
        return codes, [*("" if loose(text) in absent else text for text in texts), ""]

    def labels(self, name: str, *, exact: bool = False) -> Array:
        """A column as text. Spellings that differ only in case become the commonest of them."""
        codes, texts = self.distinct(name)
        folded = [text.casefold() for text in texts]
        if not (exact or self.match_case) and len(set(folded)) < len(set(texts)):
            counts = pd.Series(np.array(texts, object)[codes]).value_counts()
            ranked = sorted(set(texts), key=lambda text: (counts.get(text, 0), text))
            usual = {text.casefold(): text for text in ranked}
            others = sorted(set(texts) - set(usual.values()))
            self.respelt[name] = Note(
                f"In column '{name}', {listed(others)} differ from other labels only in letter "
                "case and were merged with them. Set `match_case: true` to keep them apart.",
                warning=True,
            )
            texts = [usual[text] for text in folded]
        return np.array(texts, dtype=object)[codes]

    def numbers(self, name: str) -> tuple[Array, Array]:
        """A column as floats, and the rows that hold other text, where it is NaN."""
        if self.is_numeric(name):
            values = self.frame[name].to_numpy(dtype=float, na_value=np.nan)
            absent = [value for value in map(number, self.missing) if value is not None]
            # R's NA is a signalling NaN, which functions such as `nanmax` do not skip.
            missing = np.isin(values, absent) | np.isnan(values)
            return np.where(missing, np.nan, values), np.zeros(len(values), bool)
        codes, texts = self.distinct(name)
        parsed = [number(text) for text in texts]
        return np.array(parsed, float)[codes], np.array([v is None for v in parsed])[codes]

    def where(self, wanted: Mapping[str, Sequence[str]], key: Key) -> "Table":
        """The rows that have one of the wanted values in each column."""
        keep = np.ones(len(self.frame), dtype=bool)
        for given, values in wanted.items():
            name = self.column(given, (*key, given))
            codes, texts = self.distinct(name)
            fold = label if self.match_case else loose
            present, accepted = set(map(fold, texts)), set(map(fold, values))
            # A blank may well be absent, but any other value that is absent is a slip.
            if absent := [value for value in values if fold(value) not in present]:
                in_order = sorted(set(texts[:-1]), key=natural)
                raise RbmiError(
                    f"`where` asks for {listed(absent)} in column '{name}', which holds "
                    f"{listed(in_order, 20)}. Use one of those.",
                    (*key, given),
                )
            keep &= np.array([fold(text) in accepted for text in texts])[codes]
            if not keep.any():
                raise RbmiError(
                    f"`where` leaves no rows once it reaches column '{name}', which holds "
                    f"{listed(texts[:-1])}. If one of those means blank, list it in "
                    "`missing_values`.",
                    key,
                )
        return self.keep(keep) if wanted else self
