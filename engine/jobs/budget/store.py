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
from ...budget.mismatch import DefaultMismatch, SiteMismatch
from ...budget.spatial import RADIUS_KM
from ...budget.terms import Budget, Estimate, TooFew, signed_root
from ...physics.arrays import Booleans, Floats
from .recipe import BudgetRecipe
from .site_arrays import ASSESSED, PERIODS, Chosen, Site

_Rows = dict[str, Any]
_LESS_MISMATCH = ("residual", "unmodelled", "assessed")  # the terms that are a difference less the mismatch
_UNITS = {"temperature": "K", "relative_humidity": "%"}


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
            default = DefaultMismatch(variable, chosen.pressure_hpa, site.pairs["reference_latitude"].median())
            budget = Budget(chosen.pairs, chosen.sondes, kernel, default)
        except TooFew as lack:
            tables["assessments"].append(keys | about | {"missing": str(lack), "n": int((of_pairs == period).sum())})
            continue
        estimates = budget.estimates(recipe.draws, np.random.default_rng(0))
        swamped = budget.is_swamped(estimates["assessed"])
        found = {
            "assessments": [about | _basis(chosen, budget)],
            "budget_levels": [_levels(chosen, budget, estimates, swamped, _UNITS[variable])],
            "budget_matrices": _matrices(chosen, budget, kernel, swamped),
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
        "sonde_lag_minutes": budget.mismatch.lag_minutes,
        "mismatch_from": "site" if budget.has_own_mismatch else "default",
        "mean_lag_minutes": budget.lag_minutes,
        "mean_distance_km": chosen.pairs.distance_km.mean(),
        "extrapolated": budget.is_extrapolated,
        "has_kernels": chosen.kernel is not None,
    }


def _levels(chosen: Chosen, budget: Budget, estimates: dict[str, Estimate], swamped: Booleans, unit: str) -> _Rows:
    columns: _Rows = {
        "pressure_hpa": chosen.pressure_hpa,
        "bias_se": budget.bias_se,
        "selection_bias": budget.selection_bias if budget.has_own_mismatch else None,
    }
    for name, each in estimates.items():
        value = np.where(swamped, np.nan, each.value) if name in _LESS_MISMATCH else each.value
        columns |= {name if name == "bias" else f"{name}_sd": value, f"{name}_low": each.low, f"{name}_high": each.high}
    columns["not_assessed"] = [
        f"the mismatch, {in_time:.2f} {unit} in time and {in_space:.2f} {unit} in space, "
        f"swamps an expected error of {max(expected, 0):.2f} {unit}"
        if is_swamped
        else None
        for is_swamped, in_time, in_space, expected in zip(
            swamped, *(estimates[name].value for name in ("temporal", "spatial", "expected")), strict=True
        )
    ]
    return columns


def _matrices(chosen: Chosen, budget: Budget, kernel: Floats, swamped: Booleans) -> Iterator[_Rows]:
    matrices = budget.covariances | {"kernel": kernel, "correlation": budget.correlation_matrix}
    for name in _LESS_MISMATCH:
        matrices[name] = np.where(swamped[:, None] | swamped, np.nan, matrices[name])
    if isinstance(budget.mismatch, SiteMismatch):
        matrices["series"] = budget.mismatch.decay.covariance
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
