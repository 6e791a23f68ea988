"""The charge method: under a bias potential in Q′, chains change sector, and so give Z1/Z0."""

from hpc_muca.errors import InputError
from hpc_muca.methods.charge.analysis import ChargeAnalyser
from hpc_muca.methods.charge.bias import charge_smearing
from hpc_muca.methods.charge.cost import charge_forecast
from hpc_muca.methods.charge.sampler import SMEARED_CHARGE_COLUMN, ChargeSampler
from hpc_muca.methods.charge.state import ChargeState
from hpc_muca.methods.description import Method, RunDescription, Sampling
from hpc_muca.sampling.state import SectorState
from hpc_muca.schema.config import Config
from hpc_muca.schema.facts import Fact
from hpc_muca.schema.sections import KeyProblem

# The bytes per site in mixed precision: for Q′, and for each stout step that its force retraces.
_CHARGE_BYTES, _STEP_BYTES = 1500, 416


class ChargeSampling(Sampling[ChargeState]):
    """The charge method's sampling, at each coupling of `beta.report` in turn."""

    state_type = ChargeState

    def __init__(self, run: RunDescription) -> None:
        super().__init__(run)
        charge = self.config.charge
        self.sampler_type = ChargeSampler
        self.columns = ("beta", "visit", "sector", SMEARED_CHARGE_COLUMN)
        self.couplings = tuple(self.config.range.report)
        self.smearing = charge_smearing(
            charge.smearing or 1, for_sweeps=charge.steering == "sweeps"
        )
        kept_steps = len(self.smearing.steps) if charge.steering == "force" else 0
        factor = 2 if self.config.update.precision == "double" else 1
        self.bytes_per_site = factor * (_CHARGE_BYTES + _STEP_BYTES * kept_steps)

    def initial_state(self) -> ChargeState:
        """Start Q = 0 at the largest β, near its cold field, and |Q| = 1 at the smallest.

        That is where a caloron survives most easily.
        """
        zero = SectorState.new(self.run.chain_settings, *reversed(self.couplings))
        return ChargeState((zero, SectorState.new(self.run.chain_settings, *self.couplings)))

    def outline(self) -> list[str]:
        return [
            "the charge method (reweighting in the topological charge) adds a bias potential "
            "V(Q′) in the smeared charge Q′, so that the chains tunnel between the sectors, and "
            "reweights their samples to get Z₁/Z₀",
            "its stages are thermalisation, then at each coupling the construction of V and "
            "production, and finally the analysis",
        ]

    def borrow(self, state: ChargeState, lender: RunDescription, lent: ChargeState) -> None:
        if sum(coupling.builder.frozen for coupling in lent.couplings) < len(self.couplings):
            raise InputError("that run has not finished its bias potential yet. Resume it first.")
        if (steps := lender.config.charge.smearing) != self.config.charge.smearing:
            raise InputError(f"that run has charge.smearing: {steps}. Match it.")
        state.lent = [(coupling.builder, coupling.bend) for coupling in lent.couplings]


def _check(config: Config) -> None:
    """Raise `KeyProblem` if the configuration asks for what this method cannot do."""
    if config.gaussian and not (config.gaussian.bound and config.gaussian.variables > 1):
        raise KeyProblem("gaussian.bound", "and two variables are needed for sectors. Add them")
    if config.anchor:
        raise KeyProblem("anchor", "is not needed: this method gives Z1/Z0 itself. Remove it")
    if config.charge.bias and config.weight.reuse:
        raise KeyProblem("weight.reuse", "and charge.bias both give V. Keep one")
    if config.charge.steering == "force" and config.update.algorithm != "hmc":
        raise KeyProblem("charge.steering", "force needs HMC. Set update.algorithm: hmc")
    if config.charge.steering == "sweeps" and config.update.algorithm != "heatbath":
        raise KeyProblem(
            "charge.steering", "sweeps needs update.algorithm: heatbath. With HMC, choose force"
        )


CHARGE = Method(
    name="charge",
    own_keys=Fact.CHARGE,
    check=_check,
    sampling=ChargeSampling,
    analyser=ChargeAnalyser,
    forecast=charge_forecast,
    runs_at_rows=True,
    changes_sector=True,
)
