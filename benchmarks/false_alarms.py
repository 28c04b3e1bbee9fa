"""10,000 seeded jobs over types, shapes, codes and awkward data: the end-to-end check must stay silent.

Another 4,000, with every operation, must stay within their estimated errors.
"""

from _measure import target
from estimated_jobs import run as run_estimated
from polarlambda import VerificationError
from seeded_jobs import Case

if __name__ == "__main__":
    alarms, worst, closest = 0, 0.0, 0.0
    for seed in range(2000):
        case = Case(seed)
        for _ in range(5):
            try:
                worst = max(worst, case.worst_error(*case.run()))
            except VerificationError:
                alarms += 1
        for _ in range(2):
            answer, error, _ = run_estimated(case)
            closest = max(closest, error and error / answer.estimated_error)
    target("false alarms in 10,000 jobs", alarms, at_most=0)
    target("worst row error / the promised bound", worst, at_most=1)
    target("worst error / the job's estimated error", closest, at_most=1)
