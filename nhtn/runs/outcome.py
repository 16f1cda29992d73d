"""How results print, in a terminal and in a notebook."""

import html

from .settings import EXACT


class Report:
    converged: bool
    verdict: str
    method: str

    def _rows(self) -> list[tuple[str, str]]:
        raise NotImplementedError

    def _run(self, solver: str, work: str, bond: int) -> str:
        return f"{solver}, {'by the matrix of the sector' if self.method == EXACT else work}, bond {bond}"

    def _table(self) -> list[tuple[str, str]]:
        return [*self._rows(), ("verdict", self.verdict if self.converged else f"NOT CONVERGED. {self.verdict}")]

    def __repr__(self) -> str:
        return "\n".join(f"{name:8} {text}" for name, text in self._table())

    def _repr_html_(self) -> str:
        cells = (
            f'<tr><th>{name}</th><td style="text-align:left">{html.escape(text)}</td></tr>'
            for name, text in self._table()
        )
        return f"<table>{''.join(cells)}</table>"
