"""Counter-based random numbers, one stream per global link.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC11). Its key names the chain. Its
counter holds the update in the upper 64 bits, and 256 × (global link) + draw in the lower 64.
A link's numbers therefore depend on neither the process grid nor the vector width.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from llvmlite import ir

from hpc_muca.kernels.simd import F64, I32, I64, Field, Real, Scalar, operation, splat
from hpc_muca.kernels.target import kernel

DRAWS_PER_LINK = 256
# A draw gives 128 bits. Each purpose has its own draws, so that no two share a counter.
MOMENTUM_DRAWS, HEATBATH_DRAWS, QUARK_DRAWS = range(4), range(4, 7), range(7, 10)


@dataclass
class Word:
    """A vector of 64-bit integers."""

    builder: ir.IRBuilder
    value: ir.Value

    def filled(self, scalar: Scalar) -> Word:
        return Word(self.builder, splat(self.builder, scalar, self.value.type))

    def apply(self, name: str, other: Word | Scalar) -> Word:
        """Emit the LLVM instruction `name` on this vector and `other`."""
        right = other if isinstance(other, Word) else self.filled(other)
        return Word(self.builder, getattr(self.builder, name)(self.value, right.value))

    def __add__(self, other: Word | Scalar) -> Word:
        return self.apply("add", other)

    def __sub__(self, other: Word | Scalar) -> Word:
        return self.apply("sub", other)

    def __mul__(self, other: Word | Scalar) -> Word:
        return self.apply("mul", other)

    def __xor__(self, other: Word | Scalar) -> Word:
        return self.apply("xor", other)

    def __lshift__(self, bits: int) -> Word:
        return self.apply("shl", bits)

    def __rshift__(self, bits: int) -> Word:
        return self.apply("lshr", bits)

    def halves(self) -> tuple[Word, Word]:
        """Return the lower and the upper 32 bits."""
        return self.apply("and_", 0xFFFFFFFF), self >> 32

    def as_real(self) -> Real:
        """Return the same bits, read as doubles."""
        kind = ir.VectorType(F64, self.value.type.count)
        return Real(self.builder, self.builder.bitcast(self.value, kind))


def philox(low: Word, high: Word, key: Word) -> tuple[Word, Word]:
    """Return 128 random bits from the two halves of a 128-bit counter and a 64-bit key."""
    (c0, c1), (c2, c3), (k0, k1) = low.halves(), high.halves(), key.halves()
    for _ in range(10):
        (low0, high0), (low1, high1) = (c0 * 0xD2511F53).halves(), (c2 * 0xCD9E8D57).halves()
        c0, c1, c2, c3 = high1 ^ c1 ^ k0, low1, high0 ^ c3 ^ k1, low0
        k0, k1 = (k0 + 0x9E3779B9).halves()[0], (k1 + 0xBB67AE85).halves()[0]
    return c0 ^ (c1 << 32), c2 ^ (c3 << 32)


def _bit_pattern(number: float) -> int:
    return int(np.float64(number).view(np.int64))


def uniform(bits: Word) -> Real:
    """Return the upper 52 bits as a number strictly between 0 and 1."""
    return ((bits >> 12) ^ _bit_pattern(1.0)).as_real() - (1 - 2.0**-53)


def _polynomial(x: Real, coefficients: list[float]) -> Real:
    result = x.filled(coefficients[-1])
    for coefficient in reversed(coefficients[:-1]):
        result = result * x + coefficient
    return result


def coarse_uniform(bits: Word, like: Real) -> Real:
    """Return the lower 32 bits as a number above 0 and at most 1, in the precision of `like`."""
    builder, kind = bits.builder, like.value.type
    word = builder.trunc(bits.value, ir.VectorType(I32, kind.count))
    return Real(builder, builder.uitofp(word, kind)) * 2.0**-32 + 2.0**-33


def _logarithm(x: Real) -> Real:
    """Return ln x = e ln 2 + 2 artanh((m − 1)/(m + 1)), where x = 2^e m and 1/√2 ≤ m < √2."""
    builder, kind = x.builder, x.value.type
    integer, digits, terms = (I64, 52, 11) if x.is_double else (I32, 23, 5)

    def bits_of(real: Real) -> Word:
        return Word(builder, builder.bitcast(real.value, ir.VectorType(integer, kind.count)))

    exponent = (bits_of(x) - bits_of(x.filled(math.sqrt(0.5)))).apply("ashr", digits)
    mantissa = Real(builder, builder.bitcast((bits_of(x) - (exponent << digits)).value, kind))
    e = builder.sitofp(builder.trunc(exponent.value, ir.VectorType(I32, kind.count)), kind)
    z = (mantissa - 1.0) / (mantissa + 1.0)
    series = z * _polynomial(z * z, [2 / (2 * n + 1) for n in range(terms)])
    return Real(builder, e) * math.log(2) + series


def normal_pair(first: Real, second: Real) -> tuple[Real, Real]:
    """Return two standard normal numbers from two uniform ones, by the Box–Muller method."""
    radius = (_logarithm(first) * -2.0).sqrt()
    half = (second - 0.5) * math.pi
    terms = range(11 if first.is_double else 7)
    sine, cosine = (
        _polynomial(half * half, [(-1) ** n / math.factorial(2 * n + odd) for n in terms])
        for odd in (1, 0)
    )
    sine = sine * half
    return radius * (cosine * cosine - sine * sine), radius * sine * cosine * 2.0


def link_bits(
    lane_links: Field, lanes: int, link: Scalar, key: Scalar, update: Scalar, draws: range
) -> Iterator[tuple[Word, Word]]:
    """Yield 128 bits for each of these draws of a link.

    The link's global number is `link` plus each lane's entry of `lane_links`.
    """
    counter = (Word(lane_links.builder, lane_links.load(0, lanes=lanes)) + link) * DRAWS_PER_LINK
    return (philox(counter + draw, counter.filled(update), counter.filled(key)) for draw in draws)


def _normals(
    lane_links: Field, lanes: int, link: Scalar, key: Scalar, update: Scalar, draws: range
) -> list[Real]:
    """Return two standard normal numbers in double precision for each of these draws."""
    pairs = link_bits(lane_links, lanes, link, key, update, draws)
    return [x for first, second in pairs for x in normal_pair(uniform(first), uniform(second))]


@operation
def _draw_momentum(
    momenta: Field, link: Scalar, number: Scalar, lane_links: Field, key: Scalar, update: Scalar
) -> None:
    normal = _normals(lane_links, momenta.lanes, number, key, update, MOMENTUM_DRAWS)
    third, eighth = normal[0] * 0.5, normal[1] * (1 / math.sqrt(12))
    momenta.write(link, [eighth + third, eighth - third, *(x * 0.5 for x in normal[2:])])


@kernel
def draw_momenta(
    momenta: np.ndarray, site_links: np.ndarray, lane_links: np.ndarray, key: int, update: int
) -> None:
    """Draw π from exp(−|π|²). The global number of a link is site_links + lane_links + μ."""
    for site in range(len(site_links)):
        for mu in range(4):
            _draw_momentum(momenta, 4 * site + mu, site_links[site] + mu, lane_links, key, update)


@operation
def _draw_colours(
    noise: Field, site: Scalar, number: Scalar, lane_links: Field, key: Scalar, update: Scalar
) -> None:
    normal = _normals(lane_links, noise.lanes, number, key, update, QUARK_DRAWS)
    noise.write(site, [x * math.sqrt(0.5) for x in normal])


@kernel
def draw_noise(
    noise: np.ndarray, site_links: np.ndarray, lane_links: np.ndarray, key: int, update: int
) -> None:
    """Draw a quark field η from exp(−|η|²)."""
    for site in range(len(site_links)):
        _draw_colours(noise, site, site_links[site], lane_links, key, update)
