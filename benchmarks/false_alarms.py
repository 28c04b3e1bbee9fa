"""10,000 seeded jobs over types, shapes, codes and awkward data: the end-to-end check must stay silent."""

from _measure import target
from in_memory_jobs import Case
from polarlambda import VerificationError

if __name__ == "__main__":
    alarms, worst = 0, 0.0
    for seed in range(2000):
        case = Case(seed)
        for _ in range(5):
            try:
                worst = max(worst, case.worst_error(*case.run()))
            except VerificationError:
                alarms += 1
    target("false alarms in 10,000 jobs", alarms, at_most=0)
    target("worst row error / the promised bound", worst, at_most=1)
