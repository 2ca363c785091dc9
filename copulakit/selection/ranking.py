"""The result of a selection."""

import pandas as pd

from copulakit.reporting.display import Section, Sections

COLUMNS = ["response", "margins", "copula", "aic", "bic", "delta", "edf", "loglik", "converged", "note", "fit"]


class Ranking(pd.DataFrame):  # type: ignore[misc]
    """A DataFrame that shows itself as a table for each choice. What is made from it is a plain DataFrame."""

    def _shown(self) -> Sections:
        sections = []
        for response, rows in self.groupby("response", sort=False):
            joint = rows["copula"].notna().all()
            names = pd.Index(rows["copula" if joint else "margins"].to_numpy())
            table = rows[["aic", "bic", "delta", "edf"]].set_axis(names).rename(columns={"aic": "AIC", "bic": "BIC"})
            notes = [f"{name}: {note}" for name, note in zip(names, rows["note"]) if note]
            heading = f"Copulas, with margins {rows['margins'].iloc[0]}" if joint else f"Margins for {response}"
            sections.append(Section(heading, [table.dropna(), *notes]))
        return Sections(sections)

    def __repr__(self) -> str:
        return str(self._shown()) if list(self.columns) == COLUMNS else super().__repr__()

    def _repr_html_(self) -> str:
        return self._shown()._repr_html_() if list(self.columns) == COLUMNS else super()._repr_html_()
