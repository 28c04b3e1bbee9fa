"""The constants of hedging, which invokes a slow task again. The job loop and the planner share them.

The hedging delay is a multiple of a quantile of the other tasks' times, and has a lower limit in seconds.
"""

# A cold start or Lambda's own queue can hold a healthy task for a few seconds.
LEAST_HEDGING_DELAY = 4.0
HEDGING_FACTOR = 3.0
HEDGING_QUANTILE = 0.9
MOST_ATTEMPTS = 4
