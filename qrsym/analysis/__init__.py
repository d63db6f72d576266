"""Answers a question: one quantity of one protocol, with values for some of its parameters.

Read quantities.py first, which defines each quantity, with noise_quantities.py. question.py checks
a question, and planner.py picks its method. closed_form.py, numeric_values.py and numpy_function.py
give the three kinds of answer. formula_calculus.py and point_derivative.py add series and
derivatives. own_quantities.py finds a quantity by its name, and reads a user's arithmetic in
quantities for arithmetic.py. members.py picks the member of a family that has the given sizes.
any_size.py offers the formula for every size of a chain with ranges, once size_checks.py has
compared it with small chains. any_size_code.py turns it into code. straight_line_function.py
prepares a function for C and Julia.

For a protocol with choices, read best_policy.py. objectives.py states its problem, trade_off.py
handles the quantities that depend on noise, and along_parameter.py follows one parameter.
"""
