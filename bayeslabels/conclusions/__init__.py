"""From labels to conclusions: shares, accuracies and regressions of the true class.

Each of these is a function of how many individuals of every row are in every class. Those counts
are unknown. They are estimated from random spot checks if there are any, and otherwise imputed from
the model. This package works on arrays, and `results/concluding.py` feeds it from a result.

    cases                 what is known of the rows' true classes
    estimand              what an estimate must offer to be given an interval
    shares, regression    the estimands
    formulas              from a formula and a frame to a regression's arrays
    design                estimates from spot checks, which hold though the model is wrong
    imputation, tilt      estimates from the model, and from variables that it did not see
"""
