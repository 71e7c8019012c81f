def simd_levels() -> list[str]: ...
def simd_level() -> str: ...
def use_simd_level(name: str) -> None: ...
def compiler() -> str: ...
def spread_helpers(cores: list[int]) -> None: ...

MOST_THREADS: int

class Job:
    threads: int
    picks: int
    pool: int
    evaluations: float
    best_only: bool
    def __init__(
        self,
        threads: int,
        picks: int = 0,
        pool: int = 0,
        evaluations: float = 0,
        best_only: bool = False,
    ) -> None: ...

class Owner: ...
