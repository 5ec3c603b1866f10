"""One call of a law with sensors or memory, as statements that the three languages share."""

from collections.abc import Iterator

import mpmath
import sympy as sp

from sosctrl.dynamics.simulation.feedback_law import FeedbackLaw
from sosctrl.errors import InvalidInput
from sosctrl.laws.export.arithmetic import Arithmetic, Spelling
from sosctrl.laws.export.listing import Listing, harmless

DISCLAIMER = (
    "This is research code, and no medical device.",
    "Any proof is about the model and its stated bounds.",
)
_RESERVED = (
    "self",
    "period",
    "reset",
    "step",
    "memory",
    "valid",
    "NaN",
    "isnan",
    "isfinite",
    "isreal",
    "isempty",
)
_DIGITS = 60  # for the eigenvalues, so that close ones still leave full precision in their coefficients


class Step(Listing):
    """`kept` gives the start of each number that lasts from one call to the next, and `moved` its next identifier.

    With a period, the memory takes the step that proofs cover, after the inputs are found. Without one, each call is
    told the time `elapsed` since the last. The memory first moves over it, from the rates that were kept then.
    """

    def __init__(self, law: FeedbackLaw, name: str) -> None:
        in_c = (f"{name}_{part}" for part in ("memory", "period", "reset", "step"))
        super().__init__(law, name, (*_RESERVED, *in_c))
        memory = {self.identifiers[m]: entry for m, entry in law.memory.items()}
        self.kept = {m: entry.initial for m, entry in memory.items()}
        self.elapsed, self._before = None, []
        if law.period or not memory:
            self.moved = {m: self.unused(f"next_{m}") for m in memory}
            self._after = list(zip(self.moved.values(), law.memory_step.values() if memory else ()))
            return
        self.elapsed, rates = self.unused("dt"), [self.unused(f"{m}_rate") for m in memory]
        time, held = sp.Dummy(), [sp.Dummy() for _ in rates]
        self.symbols |= dict(zip([*held, time], [*rates, self.elapsed]))
        self.arguments.append(self.elapsed)
        self.kept |= dict.fromkeys(rates, sp.S.Zero)
        self.moved = {m: m for m in self.kept}
        moves = _exponential_integral(_slopes(law), time) * sp.Matrix(held)
        self._before = [(m, sp.Symbol(x) + move) for m, x, move in zip(memory, law.memory, moves)]
        self._after = [(rate, entry.rate) for rate, entry in zip(rates, memory.values())]

    @property
    def comments(self) -> list[str]:
        """The title, the period, and what each identifier stands for."""
        unit = harmless(self.law.problem.time_unit) or "units of time"
        if self.law.period:
            timing = [
                f"Period: {self.law.period!r} {unit}. Take one step each period, and hold its result in between."
            ]
        else:
            timing = [
                "The problem states no period, so this law acts continuously. Take steps that are short.",
                "No proof covers a step that the problem did not state.",
            ]
        legend = list(self.legend(self.law.reads))
        if self.elapsed:
            legend.append(
                f"{self.elapsed}: argument, {unit} since the last step (0 at the first), not negative"
            )
        ending = ["If an argument is NaN or infinite, the result is NaN and the memory stays as it was."]
        if not all(start.is_number for start in self.kept.values()):
            ending.append("Memory that starts from a reading is NaN until the first valid one.")
        return [self.title, *DISCLAIMER, "", *timing, "", *legend, "", *ending]

    def at_reset(self, nan: str) -> dict[str, str]:
        """The number that each starts from, or NaN if that depends on a reading."""
        return {m: repr(float(start)) if start.is_number else nan for m, start in self.kept.items()}

    def at_first_reading(self, spelling: Spelling) -> dict[str, str]:
        """The formulas of the starts that depend on a reading."""
        arithmetic = Arithmetic(spelling, self.symbols, writes_ones=False)
        return {m: arithmetic.text(start) for m, start in self.kept.items() if not start.is_number}

    def assignments(self, spelling: Spelling) -> Iterator[str]:
        """Each statement that gives the inputs and the `moved` memory, without its ending."""
        arithmetic = Arithmetic(spelling, self.symbols, writes_ones=False)
        yield from (f"{name} = {arithmetic.text(formula)}" for name, formula in self._before)
        yield from super().assignments(spelling)
        yield from (f"{name} = {arithmetic.text(formula)}" for name, formula in self._after)

    @property
    def total(self) -> str:
        """A sum that is finite only if the step is valid."""
        return " + ".join([*self.outputs, *self.moved.values()])


def _slopes(law: FeedbackLaw) -> sp.Matrix:
    """A, where the memory's rates are A·m + b."""
    rows = []
    for name, memory in law.memory.items():
        rows.append([sp.expand(memory.rate.diff(sp.Symbol(m))) for m in law.memory])
        if not all(slope.is_Rational for slope in rows[-1]):
            raise InvalidInput(
                f"memory.{name}.rate is not linear in the memory, with constant coefficients, so code has no exact "
                "step for it. Make it linear, or use LaTeX or to_control()."
            )
    return sp.Matrix(rows)


def _exponential_integral(matrix: sp.Matrix, time: sp.Symbol) -> sp.Matrix:
    """Γ(t) = ∫ exp(A·s) ds from 0 to t, in closed form.

    It is a sum of terms t^k·exp(λt), over the roots λ of s·det(s - A) and k below their multiplicity. Their
    coefficients follow from its derivatives at zero, which are 0, 1, A, A², and so on.
    """
    s, size = sp.Dummy(), matrix.rows
    modes, derivatives = [], []
    with mpmath.workdps(_DIGITS):
        for factor, multiplicity in sp.Poly(s * matrix.charpoly(s).as_expr(s), s).factor_list()[1]:
            for root in factor.nroots(_DIGITS, maxsteps=500):
                (real, imaginary), exact = map(float, root.as_real_imag()), mpmath.mpmathify(root)
                # Of two conjugate roots, one stands for the real part of their term and one for the imaginary.
                shape = sp.sin(-imaginary * time) if imaginary < 0 else sp.cos(imaginary * time)
                for k in range(multiplicity):
                    modes.append(time**k * sp.exp(real * time) * shape)
                    at_zero = [mpmath.ff(j, k) * exact ** (j - k) if j >= k else 0 for j in range(size + 1)]
                    derivatives.append([-z.imag if imaginary < 0 else z.real for z in at_zero])
        weights = sp.Matrix((mpmath.matrix(derivatives) ** -1).tolist())
    powers, total = [matrix**j for j in range(size)], sp.zeros(size)
    for column, mode in enumerate(modes):
        terms = [weight * power for weight, power in zip(weights[1:, column], powers)]
        noise = max(abs(entry) for term in terms for entry in term) * 10.0 ** (-_DIGITS / 2)
        coefficients = sum(terms, sp.zeros(size))
        total += mode * sp.Matrix(size, size, [float(c) if abs(c) > noise else 0 for c in coefficients])
    return total
