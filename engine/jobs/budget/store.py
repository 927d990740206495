"""A site's error budgets into the archive."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ....sql import Version
from ....sql.columns import list_column
from ....sql.writing.transaction import Transaction
from ...budget.spatial import RADIUS_KM
from ...budget.terms import Budget, TooFew, signed_root
from .recipe import BudgetRecipe
from .site_arrays import ASSESSED, PERIODS, Chosen, Site

_Rows = dict[str, Any]


def write_budgets(transaction: Transaction, version: Version, site: Site) -> None:
    recipe = BudgetRecipe.of(version)
    tables = defaultdict[str, list[_Rows]](list)
    of_pairs = _periods_of(site.pairs, recipe.by)
    of_sondes = _periods_of(site.sondes, recipe.by)
    of_offered = _periods_of(site.offered, recipe.by)
    about = {
        "test": recipe.test,
        "site": recipe.site,
        "retrieval": site.validation.retrieval,
        "held_out_only": site.validation.held_out,
        "adequate_only": site.validation.adequacy is not None,
        "simulated": bool(site.pairs["simulated"].any() or site.sondes["simulated"].any()),
    }
    for period, (index, variable) in product(sorted(map(str, set(of_pairs))) or ["all"], enumerate(ASSESSED)):
        keys = {"version_id": version.id, "period": period, "variable": variable}
        noise_sd = recipe.sonde_noise_k if variable == "temperature" else recipe.sonde_noise_pct
        try:
            chosen = site.chosen(index, of_pairs == period, of_sondes == period, noise_sd)
            kernel = np.eye(len(chosen.pressure_hpa)) if chosen.kernel is None else chosen.kernel
            budget = Budget(chosen.pairs, chosen.sondes, kernel)
        except TooFew as lack:
            tables["assessments"].append(keys | about | {"missing": str(lack), "n": int((of_pairs == period).sum())})
            continue
        matrices = budget.covariances | {"kernel": kernel, "correlation": budget.correlation_matrix}
        found = {
            "assessments": [about | _basis(chosen, budget)],
            "budget_levels": [_levels(chosen, budget, recipe.draws)],
            "budget_matrices": _matrices(chosen, matrices | {"series": budget.decay.covariance}),
            "structure_functions": _structure(chosen, budget),
            "collocation_criteria": _criteria(recipe, site, chosen, budget, site.offered[of_offered == period]),
        }
        for table, parts in found.items():
            tables[table] += [keys | part for part in parts]
    transaction.append("assessments", pd.DataFrame(tables.pop("assessments"), dtype=object))
    for table, parts in tables.items():
        transaction.append(table, *parts)


def _periods_of(rows: pd.DataFrame, by: str | None) -> Any:
    return np.asarray(PERIODS[by](rows["time"])) if by else np.full(len(rows), "all")


def _basis(chosen: Chosen, budget: Budget) -> _Rows:
    return {
        "first_day": chosen.times.min().date(),
        "last_day": chosen.times.max().date(),
        "n": len(chosen.times),
        "incomplete": chosen.incomplete,
        "overpasses": budget.overpasses,
        "unrepeatable": chosen.unrepeatable,
        "sondes": len(chosen.sondes.time),
        "sonde_pairs": len(budget.lagged.earlier),
        "sonde_lag_minutes": budget.lagged.lag_minutes,
        "mean_lag_minutes": budget.lag_minutes,
        "mean_distance_km": chosen.pairs.distance_km.mean(),
        "extrapolated": budget.is_extrapolated,
        "has_kernels": chosen.kernel is not None,
    }


def _levels(chosen: Chosen, budget: Budget, draws: int) -> _Rows:
    columns = {"pressure_hpa": chosen.pressure_hpa, "bias_se": budget.bias_se}
    for name, each in budget.estimates(draws, np.random.default_rng(0)).items():
        columns |= {
            name if name == "bias" else f"{name}_sd": each.value,
            f"{name}_low": each.low,
            f"{name}_high": each.high,
        }
    return columns


def _matrices(chosen: Chosen, matrices: dict[str, Any]) -> Iterator[_Rows]:
    others = list_column([chosen.pressure_hpa] * len(chosen.pressure_hpa))
    for name, matrix in matrices.items():
        yield {
            "matrix": name,
            "pressure_hpa": chosen.pressure_hpa,
            "other_pressure_hpa": others,
            "value": list_column(matrix),
        }


def _structure(chosen: Chosen, budget: Budget) -> Iterator[_Rows]:
    structure = budget.structure
    line, parabola = structure.polynomials(np.ones(len(structure.sums)))
    for index, powers in enumerate(structure.powers):
        yield {
            "pressure_hpa": chosen.pressure_hpa,
            "distance_km": powers[1],
            "overpasses": int(structure.overpasses[:, index].sum()),
            "mean_square": np.diag(structure.whole[index]),
        } | {
            name: np.diag(np.tensordot(powers[: len(fit)], fit, 1))
            for name, fit in (("line", line), ("parabola", parabola))
            if structure.fitted[index]
        }


def _criteria(
    recipe: BudgetRecipe, site: Site, chosen: Chosen, budget: Budget, offered: pd.DataFrame
) -> Iterator[_Rows]:
    pairs = chosen.pairs
    limits = site.validation.criteria
    for radius_km, window_min in product(recipe.radii_km, recipe.windows_min):
        inside = offered[(offered["distance_km"] <= radius_km) & (offered["lag_minutes"].abs() <= window_min)]
        rows = {"radius_km": radius_km, "window_min": window_min, "pressure_hpa": chosen.pressure_hpa}
        rows |= {"matchups": len(inside), "sondes": inside["profile_id"].nunique()}
        if len(inside):
            in_space, in_time = budget.mismatch_variances(*inside[["distance_km", "lag_minutes"]].to_numpy().T)
            variances = {"spatial_sd": in_space, "temporal_sd": in_time, "mismatch_sd": in_space + in_time}
            rows |= {name: signed_root(variance) for name, variance in variances.items()}
        compared = (pairs.distance_km <= radius_km) & (np.abs(pairs.lag_minutes) <= window_min)
        if (
            radius_km <= min(limits.radius_km or 0, RADIUS_KM)
            and window_min <= limits.window_min
            and compared.sum() > 1
        ):
            rows["measured_sd"] = (pairs.retrieved - pairs.smoothed_reference)[compared].std(axis=0, ddof=1)
        yield rows
