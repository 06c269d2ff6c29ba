"""The facts that every report of a plan begins with."""

from fairmesh.planners.common.result import Plan, relative_gap
from fairmesh.report.view import Bar, BarChart, View
from fairmesh.text import figure

STATUS_WORDS = {
    "optimal": "optimal (proved)",
    "feasible": "feasible",
    "infeasible": "infeasible (proved)",
    "unknown": "unknown (no plan found)",
}


def with_unit(value: float | None, unit: str, digits: int = 4) -> str:
    return figure(value) if value is None else f"{figure(value, digits)} {unit}".rstrip()


def gap_text(view: View, objective: float | None, bound: float | None) -> str | None:
    """How far the plan can be from the best: as a share where that means something."""
    if objective is None or bound is None:
        return None
    gap = None if view.absolute_gap else relative_gap(objective, bound)
    if gap is None:
        return with_unit(round(abs(objective - bound), 6), view.objective_unit, digits=3)
    return f"{figure(round(100 * gap, 3), digits=3)}%"


def all_facts(view: View, plan: Plan | None) -> list[tuple[str, str]]:
    """The plan's status, value, bound and gap, then whatever else the view states."""
    if plan is None:
        return view.facts
    facts = [("Status", f"{STATUS_WORDS[plan.status]}, by {plan.method} in {figure(plan.seconds, 2)} s")]
    if plan.objective is not None:
        facts.append((capitalised(view.objective_name), with_unit(plan.objective, view.objective_unit, 5)))
    if plan.bound is not None and plan.status != "optimal":
        gap = gap_text(view, plan.objective, plan.bound)
        bound = with_unit(plan.bound, view.objective_unit, 5)
        facts.append(("Proved bound", f"{bound}, a gap of {gap}" if gap else bound))
    stated = {name for name, _ in facts}
    return facts + [(capitalised(name), text) for name, text in view.facts if capitalised(name) not in stated]


def reason_to_add(view: View, plan: Plan | None) -> str | None:
    """Why there is no plan, unless the headline has said so."""
    if plan is None or not plan.reason or plan.reason.lower().rstrip(".") in view.headline.lower():
        return None
    return capitalised(plan.reason)


def chart_title(chart: BarChart) -> str:
    return f"{chart.title}, {chart.unit}" if chart.unit else chart.title


def bar_text(bar: Bar) -> str:
    return figure(bar.value, 3) + ("" if bar.limit is None else f" of {figure(bar.limit, 3)}")


def is_over(bar: Bar) -> bool:
    return bar.limit is not None and bar.value > bar.limit + 1e-9 * abs(bar.limit)


def is_numeric(cells: list[str]) -> bool:
    """Whether a column holds figures, which line up on the right."""
    filled = [cell for cell in cells if cell not in ("", "-", "–", "none", "unlimited")]
    return bool(filled) and all(_is_figure(cell) for cell in filled)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def _is_figure(cell: str) -> bool:
    number, _, unit = cell.partition(" ")
    digits = number.strip("+-−×%").replace(",", "").replace(".", "", 1)
    return digits.isdecimal() and " " not in unit
