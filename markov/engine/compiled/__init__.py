"""The arithmetic of tensors.py, compiled, for many strategies and draws at once.

    Model → wiring.py → coefficients.py → arithmetic.py → kernel.py → tape.py, with runner.py in charge

| Word | Meaning |
|---|---|
| flow | One cell of a step's matrix: from a state to a state, with a chance |
| sequence, plan | The steps of one cycle, in order; a strategy's sequence for each cycle |
| wiring | The model as arrays of integers: which flow reads which coefficient and feeds which counter |
| coefficient | A distinct probability, amount or weight: a row of the table, which has a column a draw |
| counter | The people who take, in one step, any flow with the same rewards |
| payoff | What a counter earns in one channel: an amount times a weight (discounting and correction) |
| channel | One total: an outcome, or an outcome's category |
| route | Strategies in the order in which they are run, so that each resumes where it parts from the last |
| shared states | Those that no strategy changes. They are valued once, backward, for all strategies |
| tape | The kernel's additions and multiplications, recorded once and replayed for all other draws |
| lane | One of the 32 draws that a vector instruction works on together |
"""
