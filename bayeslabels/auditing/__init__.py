"""The audit and the consensus: the two calls that make every choice for the user.

In an audit, learners score each row without having seen it, and one model of the label weighs their
scores. In the order in which a table meets them, the modules are:

    audit, partitions                        the call, on a frame and on a Dask DataFrame
    columns, leaks, supplied                 which columns to learn from; the user's probabilities
    sources, scores, folds                   which learners to train, and their held-out scores
    learners, self_scoring, encoding         the learners
    text_columns, corpus, text_learners      free text: its columns, its words and its learners
    model, density                           the model, in PyMC and as a compiled log posterior
    posterior, laplace, nuts                 its fit
    verified, spot_checks                    what is learnt from rows whose class is known
    doubt, conclusions                       each row's probability of an error, and the totals
    reviewing, word_profiles                 the review, and the reasons that a text gives
    true_classes                             label vectors, and the design of the spot checks
    record, result, saving                   what an `Audit` holds, shows and saves

`stacked` and `scored` serve only audits that earlier releases saved. `consensus` combines several
annotators' votes, and borrows the audit's learners.
"""
