from polarlambda.answers import Answer as Answer
