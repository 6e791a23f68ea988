"""The estimators, by the value of the key `estimator`."""

from collections.abc import Sequence

from hpc_muca.estimators.estimator import Estimator
from hpc_muca.estimators.improved import ImprovedEstimator
from hpc_muca.estimators.local import LocalEstimator
from hpc_muca.estimators.whole_box import ControlVariateEstimator, PlainEstimator
from hpc_muca.schema.config import Config
from hpc_muca.theories.theory import Theory

# The estimators are listed from the least noisy to the most.
ESTIMATORS = (LocalEstimator, ImprovedEstimator, ControlVariateEstimator, PlainEstimator)


def valid_estimators(config: Config, theory: Theory) -> dict[str, Estimator]:
    """Return the estimators that the theory allows, by name, with the least noisy first."""
    estimators = (kind(config, theory) for kind in ESTIMATORS)
    return {estimator.name: estimator for estimator in estimators if estimator.is_valid}


def best_estimator(config: Config, theory: Theory) -> Estimator:
    """Return the least noisy estimator that suits the theory, the lattice and the range."""
    if theory.prefers_unbiased_estimator:
        return PlainEstimator(config, theory)
    return next(each for each in valid_estimators(config, theory).values() if each.usable() is each)


def common_estimator(estimators: Sequence[Estimator]) -> Estimator:
    """Return the best estimator that can analyse runs which were made with each of these."""

    def with_fallbacks(estimator: Estimator | None) -> dict[str, Estimator]:
        return (
            {estimator.name: estimator, **with_fallbacks(estimator.fallback)} if estimator else {}
        )

    first, *others = map(with_fallbacks, estimators)
    return next(each for name, each in first.items() if all(name in other for other in others))
