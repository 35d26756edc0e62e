"""The compiled kernels. cpp/ documents each; states cross as arrays of shape (count, dim).

A call that takes a `stream` runs without the GIL, and returns its arrays flat.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Array: TypeAlias = NDArray[np.float64]
_Key: TypeAlias = tuple[int, int, int]
_Stream: TypeAlias = tuple[_Key, int, Token]
_Callback: TypeAlias = Callable[[_Array, NDArray[Any], Token], _Array]

instruction_set: str
instruction_sets: tuple[str, ...]

def generator_state(key: _Key, index: int, lane: int, /) -> tuple[int, int, int, int]: ...
def draw_uniform(key: _Key, index: int, n: int, /) -> _Array: ...
def draw_normal(key: _Key, index: int, n: int, /) -> _Array: ...
def draw_erlang(key: _Key, index: int, count: int, n: int, /) -> _Array: ...
def draw_normal_tail(key: _Key, index: int, n: int, /) -> tuple[float, _Array]: ...

class Cancelled(Exception): ...

class Token:
    def cancel(self) -> None: ...
    @property
    def cancelled(self) -> bool: ...

class BlockFunction: ...

class MachineCode:
    def __init__(self, code: int, arguments: int, /) -> None: ...
    def attempt(
        self, x: _Array, z: NDArray[Any], rows: int, stride: int, /
    ) -> tuple[int, _Array]: ...
    def adopt(self, other: MachineCode, /) -> None: ...

class Program:
    addresses: tuple[int, int]
    def __init__(
        self,
        stride: int,
        scratch_rows: int,
        doubts: int,
        draws: Sequence[tuple[int, bool, ArrayLike]],
        /,
    ) -> None: ...
    def add_routine(self, routine: int, words: ArrayLike, /) -> None: ...
    def add_function(self, name: str, places: ArrayLike, /) -> None: ...
    def add_lookup(self, table: _Array, places: ArrayLike, /) -> None: ...
    def add_search(self, table: _Array, right: bool, places: ArrayLike, /) -> None: ...
    def add_product(self, matrix: ArrayLike, rows: int, places: ArrayLike, /) -> None: ...

arena: tuple[int, int, int]

def arena_growths() -> int: ...
def python_function(rows: int, finite: bool, function: _Callback, /) -> BlockFunction: ...
def supervised_function(
    rows: int, finite: bool, code: MachineCode, supervisor: object, /
) -> BlockFunction: ...
def unchecked_function(rows: int, code: MachineCode, build: object, /) -> BlockFunction: ...
def euler_step(
    drift: BlockFunction,
    dt: float,
    diffusion: BlockFunction | None,
    rows: ArrayLike,
    noises: ArrayLike,
    entries: ArrayLike,
    coefficients: ArrayLike,
    /,
) -> BlockFunction: ...
def finite_step(
    row_starts: ArrayLike, columns: ArrayLike, probabilities: ArrayLike, /
) -> BlockFunction: ...
def table_function(values: ArrayLike, /) -> BlockFunction: ...
def negated(of: BlockFunction | None, /) -> BlockFunction: ...

class Applied:
    def __init__(self, function: BlockFunction | None, dim: int, stride: int, /) -> None: ...
    def __call__(self, states: _Array, token: Token, /) -> _Array: ...

class Noise:
    __members__: ClassVar[Mapping[str, Noise]]

class Chain:
    def __init__(
        self,
        step: BlockFunction,
        dim: int,
        noise: Noise,
        noise_dim: int,
        width: int,
        stride: int,
        /,
    ) -> None: ...

class FirstPassage:
    def __init__(
        self,
        chain: Chain,
        observable: BlockFunction | None,
        target: float,
        importance: BlockFunction | None,
        stopper: BlockFunction | None,
        stop: float,
        predicate: bool,
        horizon: float,
        /,
    ) -> None: ...
    @property
    def goal(self) -> float: ...

generator_words: int
exposed_words: int

def bits_at(words: NDArray[np.uint64], /) -> object: ...
def exposed(chain: Chain, /) -> Chain: ...
def restarted(chain: Chain, of: BlockFunction | None, target: float, start: _Array, /) -> Chain: ...
def summed(chain: Chain, term: BlockFunction | None, /) -> Chain: ...
def inside_term(predicate: BlockFunction | None, low: float, high: float, /) -> BlockFunction: ...
def misses_reading() -> BlockFunction: ...
def sum_reading(steps: float, low: float, high: float, /) -> BlockFunction: ...
def clocked_step(
    step: BlockFunction, tick: float, period: float, on_grid: bool, /
) -> BlockFunction: ...

class Population:
    log_unit: float
    log_total: float
    states: _Array
    scores: _Array
    weights: _Array
    parents: NDArray[np.uint32]
    carried: NDArray[np.bool_]
    def __init__(self, states: _Array, score: float, /) -> None: ...
    def __len__(self) -> int: ...

class Ladder:
    def __init__(
        self,
        levels: ArrayLike,
        ratios: ArrayLike = ...,
        depth: int = 1,
    ) -> None: ...

class LongRun:
    def __init__(
        self, starts: _Array, bundle: int, chains: int, burn_in: int, length: int, /
    ) -> None: ...

class Mode:
    climb: ClassVar[Mode]
    scout: ClassVar[Mode]
    dwell: ClassVar[Mode]

def run_stage(
    problem: FirstPassage,
    ladder: Ladder,
    mode: Mode,
    rank: int,
    population: Population,
    paths: float,
    *stream: *_Stream,
) -> tuple[Population, float, float]: ...
def collect_exits(
    problem: FirstPassage, run: LongRun, capacity: int, *stream: *_Stream
) -> Population: ...
def sum_along(
    chain: Chain, x0: _Array, of: BlockFunction | None, counts: ArrayLike, *stream: *_Stream
) -> _Array: ...

class Kernel:
    n_logs: int
    n_counts: int
    bundle: int
    def run(self, key: _Key, first: int, count: int, token: Token, /) -> tuple[_Array, _Array]: ...

class OccupancyKernel(Kernel):
    def __init__(self, problem: FirstPassage, run: LongRun, thresholds: ArrayLike, /) -> None: ...

class SparseMatrix:
    def __init__(
        self, starts: ArrayLike, columns: ArrayLike, entries: ArrayLike, logs: bool, /
    ) -> None: ...

class Elimination:
    work: float
    @staticmethod
    def of(
        moves: SparseMatrix, leaks: ArrayLike, max_work: float, max_entries: float, token: Token, /
    ) -> Elimination | None: ...
    def solve(self, log_b: ArrayLike, transposed: bool, /) -> _Array: ...

def recur(
    moves: SparseMatrix, log_b: ArrayLike, log_x: ArrayLike, gaps: ArrayLike, token: Token, /
) -> _Array: ...
def sum_law(
    moves: SparseMatrix,
    start: int,
    terms: ArrayLike,
    steps: int,
    max_work: float,
    max_entries: float,
    token: Token,
    /,
) -> tuple[int, _Array] | None: ...

class DoobKernel(Kernel):
    def __init__(
        self,
        origins: SparseMatrix,
        moves: SparseMatrix,
        steps_left: ArrayLike,
        log_h: ArrayLike,
        horizon: float,
        log_certain: float,
        scores: ArrayLike,
        levels: ArrayLike,
        paths: int,
        /,
    ) -> None: ...
    def draw_path(self, *stream: *_Stream) -> tuple[_Array, float]: ...

class SplittingKernel(Kernel):
    def __init__(
        self,
        problem: FirstPassage,
        origin: Population | LongRun,
        ladder: Ladder,
        log_weights: ArrayLike,
        limits: ArrayLike,
        thresholds: ArrayLike,
        /,
    ) -> None: ...
    def draw_paths(self, *stream: *_Stream) -> list[tuple[_Array, float]]: ...

_Floats: TypeAlias = NDArray[np.float32]

class Features:
    def __init__(
        self, sums: _Array, features: _Array, scale_from: float, scale: _Array, /
    ) -> None: ...
    def __call__(self, states: _Array, extras: _Array, /) -> _Floats: ...

class Controller:
    def __init__(
        self,
        inputs: int,
        width: int,
        weights: _Floats,
        offsets: _Floats,
        scales: _Floats,
        reach: float,
        mixed: bool,
        leaps: _Array,
        /,
    ) -> None: ...
    def __call__(self, features: _Floats, controls: int, /) -> _Array: ...
    def log_densities(self, controls: _Array, scores: _Array, /) -> _Array: ...
    def trained(
        self,
        features: _Floats,
        rows: _Array,
        sums: _Array,
        batches: int,
        rate: float,
        *stream: *_Stream,
    ) -> _Floats: ...
    def solved(
        self,
        features: _Floats,
        values: _Array,
        firsts: ArrayLike,
        rows: _Array,
        weight: float,
        power: float,
        batches: int,
        rate: float,
        *stream: *_Stream,
    ) -> _Floats: ...

class Table: ...

class Shifts(Table):
    def __init__(
        self, coordinate: int, first: float, per_cell: float, noises: ArrayLike, shifts: _Array, /
    ) -> None: ...

class Branches(Table):
    def __init__(
        self,
        coordinates: ArrayLike,
        keys: _Array,
        noises: ArrayLike,
        firsts: ArrayLike,
        branches: _Array,
        /,
    ) -> None: ...

class Guide:
    def __init__(
        self,
        features: Features,
        controller: Controller,
        directions: _Array,
        table: Table | None,
        longest: float,
        /,
    ) -> None: ...

def partition(
    points: ArrayLike, count: int, cells: int, fewest: int, cover: bool, /
) -> NDArray[np.int64]: ...

class StateTable:
    def __init__(
        self, states: _Array, log_h: _Floats, renewals: _Floats, log_spacing: float, /
    ) -> None: ...
    def find(self, states: _Array, /) -> NDArray[np.int32]: ...

class Regimes:
    def __init__(
        self,
        sums: list[list[float]],
        jumps: ArrayLike,
        keys: _Array,
        levels: ArrayLike,
        factors: _Array,
        least_time: float,
        log_spacing: float,
        /,
    ) -> None: ...

class JumpGuide:
    def __init__(
        self,
        features: Features,
        controller: Controller,
        table: StateTable | None,
        regimes: Regimes | None,
        settings: ArrayLike,
        jumps: int,
        /,
    ) -> None: ...

def run_legs(
    problem: FirstPassage,
    guide: Guide | JumpGuide,
    dwell: bool,
    states: _Array,
    ages: _Array,
    controls: _Array,
    span: float,
    holds: int,
    *stream: *_Stream,
) -> tuple[_Array, _Floats, _Array, _Floats, _Array, _Array]: ...

class Recurrence:
    def __init__(
        self,
        run: LongRun,
        period: int,
        level: float,
        first: float,
        per_cell: float,
        log_shares: _Array,
        /,
    ) -> None: ...

class TwistedScheme:
    def __init__(
        self,
        levels: _Array,
        by_importance: bool,
        paths: _Array,
        bundle: int,
        start: _Array,
        recurrence: Recurrence | None,
        /,
    ) -> None: ...

class TwistedKernel(Kernel):
    def __init__(self, problem: FirstPassage, guide: Guide, scheme: TwistedScheme, /) -> None: ...
    def draw_paths(self, *stream: *_Stream) -> list[tuple[_Array, float]]: ...
    def survey(
        self, count: int, most_steps: float, *stream: *_Stream
    ) -> tuple[_Array, _Array, _Array]: ...

class TwistedJumpKernel(TwistedKernel):  # with the same methods
    def __init__(
        self, problem: JumpPassage, guide: JumpGuide, scheme: TwistedScheme, /
    ) -> None: ...

class Process:
    def __init__(
        self,
        rates: BlockFunction,
        start: _Array,
        firsts: ArrayLike,
        columns: ArrayLike,
        entries: ArrayLike,
        listed: bool,
        species: Sequence[str],
        reactions: Sequence[str],
        /,
    ) -> None: ...
    def scaled(self, scales: _Array, /) -> Process: ...

class JumpPassage(FirstPassage):
    def __init__(
        self,
        sets: FirstPassage,
        process: Process,
        goal: int,
        limited: bool,
        term: BlockFunction | None,
        low: float,
        high: float,
        /,
    ) -> None: ...

class Listing:
    def __init__(self, problem: JumpPassage, crowd: float, /) -> None: ...
    def grow(self, states: int, moves: int, token: Token, /) -> None: ...
    def states(self) -> _Array: ...
    def moves(self) -> tuple[NDArray[np.int64], NDArray[np.int32], _Array]: ...

def mass_action(
    constants: ArrayLike, reactants: ArrayLike, functions: Sequence[BlockFunction | None], /
) -> BlockFunction: ...
def row_rates(longest: int, firsts: ArrayLike, entries: ArrayLike, /) -> BlockFunction: ...
def jump_block(process: Process, width: int, stride: int, /) -> Chain: ...
def skeleton(problem: JumpPassage, tick: float, /) -> Chain: ...
def neighbours(
    problem: JumpPassage, paths: _Array, token: Token, /
) -> tuple[NDArray[np.uint64], _Array, _Array]: ...
def follow(
    problem: JumpPassage, paths: _Array, most: float, durations: ArrayLike, *stream: *_Stream
) -> tuple[_Array, _Array]: ...
def uniformised(
    moves: SparseMatrix,
    log_b: _Array,
    log_x: _Array,
    mean: float,
    log_tolerance: float,
    relative: bool,
    most: float,
    token: Token,
    /,
) -> _Array | None: ...

class NormalLaw:
    def __init__(self, mean: float, sd: float, thetas: _Array, /) -> None: ...

class GammaLaw:
    def __init__(self, shape: float, loc: float, scale: float, thetas: _Array, /) -> None: ...

class CellLaw:
    def __init__(
        self,
        cells: _Array,
        log_masses: _Array,
        calm_values: _Array,
        thetas: _Array,
        calm: _Array,
        above: _Array,
        negated: _Array,
        /,
    ) -> None: ...

class Policy:
    def __init__(
        self, lengths: _Array, log_shares: _Array, lookups: _Array, rules: _Array, /
    ) -> None: ...

class ConditionedKernel(Kernel):
    def __init__(
        self,
        law: NormalLaw | GammaLaw | CellLaw,
        policy: Policy,
        above: float,
        below: float,
        tail_last: bool,
        paths: int,
        /,
    ) -> None: ...
    def record(
        self, count: int, *stream: *_Stream
    ) -> tuple[NDArray[np.uint32], _Array, _Array]: ...

class Coordinate:
    def __init__(self, cells: _Array, log_masses: _Array, bounds: list[int], /) -> None: ...

class Factor:
    def __init__(self, coordinates: list[int], features: _Array, tilted: _Array, /) -> None: ...

class Mixture:
    def __init__(
        self, thetas: _Array, log_shares: _Array, log_norms: _Array, counts: _Array, least: int, /
    ) -> None: ...

class RegionKernel(Kernel):
    def __init__(
        self,
        coordinates: list[Coordinate],
        factors: list[Factor],
        shift: _Array,
        mixing: _Array,
        mixture: Mixture,
        of: Applied,
        outer: Applied,
        above: float,
        below: float,
        paths: int,
        /,
    ) -> None: ...
    def record(self, count: int, *stream: *_Stream) -> tuple[_Array, _Array]: ...

class Family:
    __members__: ClassVar[dict[str, Family]]

class TailLaw:
    @overload
    def __init__(self, family: Family, shape: float, loc: float, scale: float, /) -> None: ...
    @overload
    def __init__(self, knots: _Array, hazards: _Array, bends: _Array, /) -> None: ...
    def steps(self, hazards: ArrayLike, /) -> _Array: ...
    def hazards(self, steps: ArrayLike, /) -> _Array: ...

class Side:
    def __init__(
        self,
        law: TailLaw,
        threshold: float,
        edges: _Array,
        values: _Array,
        thetas: _Array,
        bands: list[tuple[int, _Array]],
        strata: _Array,
        /,
    ) -> None: ...

class BigJumpKernel(Kernel):
    def __init__(self, sides: list[Side], log_known: float, /) -> None: ...
    def record(
        self, log_rate: float, *stream: *_Stream
    ) -> tuple[_Array, _Array, _Array, NDArray[np.uint64]]: ...

class GibbsTarget:
    def __init__(
        self,
        law: TailLaw,
        threshold: float,
        least: int,
        hazards: _Array,
        log_biased: _Array,
        random_scan: bool,
        /,
    ) -> None: ...
    def sweep(
        self, steps: _Array, counts: ArrayLike, sweeps: int, *stream: *_Stream
    ) -> tuple[_Array, NDArray[np.uint64]]: ...

class GibbsKernel(Kernel):
    def __init__(
        self,
        target: GibbsTarget,
        by_maximum: bool,
        log_norm: float,
        log_guess: float,
        burn_in: int,
        length: int,
        /,
    ) -> None: ...

class Splines:
    def __init__(self, weights: _Array, offsets: _Array, knots: int, /) -> None: ...

class Proposal: ...

class ShiftedNoise(Proposal):
    def __init__(
        self, steps_left: ArrayLike, means: _Array, scales: _Array, basis: Splines, lines: _Array, /
    ) -> None: ...

class CellNoise(Proposal):
    def __init__(
        self, steps_left: ArrayLike, basis: Splines, edges: _Array, masses: _Array, /
    ) -> None: ...

class TiltedRows(Proposal):
    def __init__(
        self,
        steps_left: ArrayLike,
        row_starts: ArrayLike,
        columns: ArrayLike,
        plain: _Array,
        log_ratios: _Array,
        /,
    ) -> None: ...

class Committor: ...

class TiltedCommittor(Committor):
    def __init__(
        self,
        steps_left: ArrayLike,
        basis: Splines,
        theta: float,
        log_h: _Array,
        means: _Array,
        variances: _Array,
        /,
    ) -> None: ...

class TableCommittor(Committor):
    def __init__(
        self,
        steps_left: ArrayLike,
        states: tuple[float, float],
        needs: tuple[float, float],
        logs: ArrayLike,
        /,
    ) -> None: ...

class Twist:
    def __init__(self, proposal: Proposal, log_h: Committor | None, /) -> None: ...

class AdditiveFunctional:
    def __init__(
        self,
        chain: Chain,
        x0: _Array,
        of: BlockFunction | None,
        survival: bool,
        lo: float,
        hi: float,
        sign: float,
        threshold: float,
        steps: int,
        /,
    ) -> None: ...

class SmcSettings:
    def __init__(
        self, problem: AdditiveFunctional, twist: Twist, checks: ArrayLike, paths: int, /
    ) -> None: ...
    def record(self, keep: int, *stream: *_Stream) -> tuple[_Array, _Array, _Array, _Array]: ...

class SmcKernel(Kernel):
    def __init__(self, sides: list[SmcSettings], /) -> None: ...

class Regeneration:
    def __init__(self, atom: _Array, /) -> None: ...

class GivenRegeneration(Regeneration):
    def __init__(self, source: _Array, probability: BlockFunction, /) -> None: ...

class NormalRegeneration(Regeneration):
    def __init__(
        self, source: _Array, centre: _Array, factor: _Array, inverse: _Array, radius: float, /
    ) -> None: ...

class PoolSettings:
    def __init__(
        self,
        problem: AdditiveFunctional,
        proposal: Proposal,
        regeneration: Regeneration,
        first: int,
        each: int,
        theta: float,
        psi: float,
        paths: int,
        /,
    ) -> None: ...
    def draw(self, *stream: *_Stream) -> tuple[_Array, float]: ...

class CyclesKernel(Kernel):
    def __init__(self, sides: list[PoolSettings], /) -> None: ...

class RecordKernel(Kernel):
    def __init__(
        self,
        terms: _Array,
        lengths: ArrayLike,
        shares: _Array,
        last: int,
        sides: _Array,
        paths: int,
        /,
    ) -> None: ...

def trace(
    chain: Chain,
    states: _Array,
    gaps: ArrayLike,
    noise: ArrayLike,
    regeneration: Regeneration | None,
    *stream: *_Stream,
) -> tuple[_Array, _Array]: ...

class Tape:
    def __init__(self, rows: _Array, dim: int, /) -> None: ...
    def at(self, z: _Array, /) -> _Array: ...
    def over(self, z: _Array, half_width: float, /) -> tuple[float, float]: ...

class Rate: ...

class TapeRate(Rate):
    def __init__(self, tape: Tape, /) -> None: ...

class FunctionRate(Rate):
    def __init__(
        self,
        gradient: BlockFunction,
        laplacian: BlockFunction,
        bound: BlockFunction | None,
        lo: float,
        hi: float,
        stride: int,
        centre: _Array,
        scale: float,
        sinh: bool,
        /,
    ) -> None: ...

def hash_rows(x: _Array, /) -> NDArray[np.uint64]: ...
def likelihood(
    x: _Array, counts: _Array, events: _Array, map: _Array, token: Token, /
) -> _Array: ...
def expand(
    x: _Array, counts: _Array, events: _Array, map: _Array, token: Token, /
) -> tuple[_Array, _Array]: ...

class Expansion:
    def __init__(self, x: _Array, counts: _Array, events: _Array, map: _Array) -> None: ...

class Remainder:
    def __init__(
        self,
        all: Expansion,
        heavy: _Array,
        light: NDArray[np.uint32],
        cumulative: _Array,
        totals: _Array,
        starts: ArrayLike,
        shell_width: float,
    ) -> None: ...

class Hamiltonian:
    acceptance: float
    def __init__(
        self,
        remainder: Remainder,
        force: _Array,
        centre: _Array,
        metric: _Array,
        steps: float,
        length: float,
        y: _Array,
        key: _Key,
        index: int,
    ) -> None: ...
    def advance(self, count: int, gap: int, token: Token, /) -> _Array: ...

class LogisticRate(Rate):
    def __init__(self, remainder: Remainder, /) -> None: ...

class RateFault(Exception): ...

class Rescale:
    rows_per_move: float
    allowance: float
    weighted: bool
    effort: float
    work: _Array
    def __init__(
        self, rate: Rate, start: _Array, shift: float, recency: float, key: _Key, index: int, /
    ) -> None: ...
    def advance(self, count: int, gap: int, token: Token, /) -> _Array: ...

class Rebirth:
    exits: float
    visits: _Array
    def __init__(
        self,
        problem: AdditiveFunctional,
        lanes: int,
        recency: float,
        n_states: int,
        starts: _Array,
        key: _Key,
        index: int,
        /,
    ) -> None: ...
    def advance(self, count: int, gap: int, token: Token, /) -> _Array: ...

def exact_paths(
    drift: BlockFunction,
    derivative: BlockFunction,
    stride: int,
    lo: float,
    hi: float,
    x0: float,
    times: _Array,
    count: int,
    keep: bool,
    *stream: *_Stream,
) -> tuple[_Array, list[_Array]]: ...

undefined_margin: float

class Spline:
    def __init__(self, knots: ArrayLike, pieces: ArrayLike, rounded: bool, /) -> None: ...

class Inputs:
    def __init__(
        self,
        splines: list[Spline],
        marginals: ArrayLike,
        dim: int,
        starts: ArrayLike,
        columns: ArrayLike,
        coefficients: ArrayLike,
        divisor: int,
        /,
    ) -> None: ...
    def scores(self, points: ArrayLike, /) -> _Array: ...
    def values(self, points: ArrayLike, /) -> _Array: ...

class LimitState:
    def __init__(
        self,
        inputs: Inputs,
        function: BlockFunction | None,
        sign: float,
        level: float,
        width: int,
        stride: int,
        /,
    ) -> None: ...
    def weighted(self, members: BlockFunction, weights: ArrayLike, /) -> LimitState: ...
    def margins(self, points: ArrayLike, token: Token, /) -> _Array: ...
    def edited(
        self,
        bases: ArrayLike,
        which: ArrayLike,
        coordinates: ArrayLike,
        values: ArrayLike,
        token: Token,
        /,
    ) -> _Array: ...
    def walk(
        self,
        points: ArrayLike,
        margins: ArrayLike,
        rung: Sequence[float],
        length: int,
        gap: int,
        /,
        *stream: *_Stream,
    ) -> tuple[_Array, _Array, float]: ...
    def sweep(
        self, points: ArrayLike, noise_dim: int, random_scan: bool, /, *stream: *_Stream
    ) -> tuple[_Array, int]: ...

class NormalMixture:
    def __init__(
        self,
        dim: int,
        weights: ArrayLike,
        starts: ArrayLike,
        coordinates: ArrayLike,
        means: ArrayLike,
        sds: ArrayLike,
        /,
    ) -> None: ...
    def weigh(
        self, points: ArrayLike, /, *stream: *_Stream
    ) -> tuple[_Array, NDArray[np.uint64]]: ...

class Rungs:
    def __init__(self, rungs: ArrayLike, chains: int, length: int, gap: int, /) -> None: ...

class FailureKernel(Kernel):
    def __init__(
        self,
        limit: LimitState,
        climbed: LimitState,
        mixture: NormalMixture | None,
        draws: int,
        log_cap: float,
        by_spread: Rungs,
        by_level: Rungs,
        log_unit: float,
        /,
    ) -> None: ...
    def draw(self, *stream: *_Stream) -> tuple[_Array, _Array, _Array, float]: ...

def path_margin(problem: FirstPassage, start: ArrayLike, /) -> BlockFunction: ...
