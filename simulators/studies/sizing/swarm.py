"""Particle swarm, from pymoo. It looks for other valleys than the one that the best design so far lies in."""

import numpy as np

from simulators.studies.extras import extra
from simulators.studies.sizing.search import Search

PARTICLES = 8


def fly_swarm(search: Search) -> None:
    pso = extra("pymoo.algorithms.soo.nonconvex.pso", "size", "--solver swarm")
    from pymoo.core.evaluator import Evaluator
    from pymoo.core.problem import Problem
    from pymoo.problems.static import StaticProblem

    space = search.space
    ends = np.array([len(axis.sizes) - 0.5 for axis in space.axes])
    problem = Problem(n_var=len(ends), n_obj=1, n_ieq_constr=1, xl=-0.5, xu=ends)
    start = np.random.default_rng(search.case.seed).uniform(-0.5, ends, (PARTICLES, len(ends)))
    if search.trials:
        start[0] = search.best.design
    # A small space earns few rounds; a swarm that has no other solver's design to start from needs more.
    rounds = min(max(space.count // 500, 2), 6) if search.trials else 15
    swarm = pso.PSO(pop_size=PARTICLES, sampling=start, max_velocity_rate=0.3)
    swarm.setup(problem, termination=("n_gen", rounds), seed=search.case.seed)
    while swarm.has_next():
        particles = swarm.ask()
        trials = search.judge(space.within(place) for place in particles.get("X").tolist())
        excess, cost = np.array([search.rank(trial) for trial in trials]).T[:, :, np.newaxis]
        Evaluator().eval(StaticProblem(problem, F=cost, G=excess), particles)
        swarm.tell(infills=particles)
