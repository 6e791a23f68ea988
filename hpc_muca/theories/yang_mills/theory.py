"""Pure SU(3) gauge theory with Wilson's action or Symanzik's, as a `Theory`."""

import math
from functools import partial

from hpc_muca.actions import wilson
from hpc_muca.dynamics import costs
from hpc_muca.dynamics.hmc import ForceCosts
from hpc_muca.lattice.shells import shell_sites, watched_steps
from hpc_muca.schema.config import Config
from hpc_muca.schema.sections import KeyProblem
from hpc_muca.theories.scales import quenched_wilson
from hpc_muca.theories.scales.registry import scale_of
from hpc_muca.theories.scales.scale import PURE_GLUE_R0_TC, Scale
from hpc_muca.theories.theory import Costs, Locality, Observables, SectorRule, Theory
from hpc_muca.theories.yang_mills.factory import GaugeSystemFactory
from hpc_muca.theories.yang_mills.sectors import STARTS

# The limits within which the local estimator applies.
_COLDEST_CALORON = 2.0  # the least T/Tc
_NARROWEST_BOX = 2.5  # the least Ns/Nt
_WIDEST_FLOW = 0.8  # the largest √(8t)·T, up to which the estimator's tail has been measured
_LONG_LINK_BYTES = 1500  # the memory per site that the rectangles of Symanzik's action need
# A site has 24 harmonic modes at weak coupling. At usual couplings S fluctuates a third more.
_MODES_PER_SITE = 32


def with_gauge_keys(config: Config) -> Config:
    """Check the keys that a gauge theory needs, and give pure glue its default r0 Tc."""
    if config.gaussian:
        raise KeyProblem("gaussian", "belongs to model: gaussian. Add that, or remove it")
    if not config.lattice:
        raise KeyProblem("lattice", "is missing. Add it like lattice: [4, 8, 8, 8], time first")
    if config.quarks or config.scale.r0_tc:
        return config
    return config.with_keys({"scale.r0_tc": PURE_GLUE_R0_TC})


def _log_temperature(config: Config, beta: float) -> float:
    """Estimate ln T, up to a constant. It only shapes a first guess of W for |Q| = 1."""
    if not config.topology.constrained:  # both chains then sample the same ensemble
        return 0.0
    if config.action == "wilson" and not config.quarks:
        return quenched_wilson.log_r0_over_a(max(beta, quenched_wilson.LOWEST_BETA))
    flavours = sum(config.quarks.flavours) if config.quarks else 0
    # This is the running at one loop, with a coefficient that stays positive for any flavours.
    return beta * 4 * math.pi**2 / max(33 - 2 * flavours, 1)


def _local_obstacles(config: Config) -> list[str]:
    """Return the reasons why the local estimator does not apply to Wilson's action here."""
    nt, *space = config.extents
    # The physical temperature counts, whatever scale and r0 Tc the user has chosen for the results.
    built_in = Scale(
        quenched_wilson.log_r0_over_a,
        lowest_beta=quenched_wilson.LOWEST_BETA,
        highest_beta=quenched_wilson.HIGHEST_BETA,
        nt=nt,
        r0_tc=PURE_GLUE_R0_TC,
        r0_fm=config.axion.r0,
    )
    obstacles = []
    if config.range.min < (built_in.coupling(_COLDEST_CALORON) or math.inf):
        obstacles.append(
            f"the range begins below {_COLDEST_CALORON:g} Tc, where calorons are large and many"
        )
    if min(space) < _NARROWEST_BOX * nt:
        obstacles.append(
            f"the box is only {min(space) / nt:.2g}/T wide, and it needs {_NARROWEST_BOX:g}/T"
        )
    if config.topology.flow_time > (longest := (_WIDEST_FLOW * nt) ** 2 / 8):
        obstacles.append(f"topology.flow_time is above {longest:.3g}, the most for Nt = {nt}")
    return obstacles


def _wilson_locality(config: Config) -> Locality:
    """Return what the local estimator needs to know of Wilson's action on this lattice."""
    flow = config.topology.flow
    return Locality(
        lattice=config.extents,
        obstacles=_local_obstacles(config),
        flow_times=[flow.time * step / flow.steps for step in watched_steps(flow)[1:]],
        sites=partial(shell_sites, config.extents),
        ceiling=wilson.PLAQUETTES_PER_SITE * math.prod(config.extents),
        laplacian_per_action=wilson.LAPLACIAN_PER_ACTION,
        gradient_per_force=wilson.GRADIENT_PER_FORCE,
    )


def yang_mills(config: Config) -> Theory:
    """Return the gauge theory of this configuration. If it has quarks, `qcd` adds their part."""
    topology, sites = config.topology, math.prod(config.extents)
    # The heatbath and Schwinger–Dyson measurements exist only for Wilson's action without quarks.
    is_wilson_alone = config.action == "wilson" and not config.quarks
    check_cost = topology.flow.forces * costs.STOUT_STEP + costs.CHARGE
    rule = SectorRule(topology.flow_time, topology.threshold, config.extents[0])
    return Theory(
        label="pure glue" if config.action == "wilson" else "Symanzik's action",
        updates=("heatbath", "hmc") if is_wilson_alone else ("hmc",),
        has_schwinger_dyson=is_wilson_alone,
        starts=STARTS if topology.constrained else (1, 1),
        log_temperature=partial(_log_temperature, config),
        observables=Observables(
            names=("plaquette", "polyakov_loop"),
            slow_modes=("polyakov_loop", "caloron_size"),
            volumes={
                "plaquette": wilson.PLAQUETTES_PER_SITE * sites,
                "polyakov_loop": math.prod(config.extents[1:]),
            },
        ),
        costs=Costs(
            degrees_of_freedom=_MODES_PER_SITE * sites,
            forces=ForceCosts(costs.FORCE + (0 if config.action == "wilson" else costs.RECTANGLES)),
            check=check_cost if topology.constrained else 0.0,
            bytes_per_site=0 if config.action == "wilson" else _LONG_LINK_BYTES,
        ),
        systems=GaugeSystemFactory(config),
        scale=scale_of(config),
        sector_rule=rule if topology.constrained else None,
        locality=_wilson_locality(config) if is_wilson_alone else None,
    )
