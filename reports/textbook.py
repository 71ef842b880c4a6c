"""The peers of the sampling benchmark: each model as a PyMC user would first write it.

Priors are the customary ones, so they differ a little from the library's. Chains start at the
labels' means, which spares the peers any label switching.
"""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt


def split(rows):
    """Give the features, and the label codes with -1 for none."""
    return rows.drop(columns="label").to_numpy(), pd.factorize(rows["label"], sort=True)[0]


def class_means(x, labels):
    start = np.array([x[labels == k].mean(axis=0) for k in range(labels.max() + 1)])
    return pm.Normal("means", x.mean(axis=0), 2.5 * x.std(axis=0), shape=start.shape, initval=start)


def cholesky(name, size):
    return pm.LKJCholeskyCov(name, n=size, eta=2, sd_dist=pm.HalfNormal.dist(2.5))[0]


def noise_matrix(classes, uneven=False):
    if uneven:
        prior = np.where(np.eye(classes), 4, 1 / (classes - 1))
        matrix = pm.Dirichlet("matrix", prior)
        pm.Deterministic("epsilon", 1 - pt.diag(matrix))
        return matrix
    epsilon = pm.Beta("epsilon", 1, 4, initval=0.1)
    return (1 - epsilon) * np.eye(classes) + epsilon * (1 - np.eye(classes)) / (classes - 1)


def uncertain_labels(rows):
    x, labels = split(rows)
    with pm.Model() as model:
        means, root = class_means(x, labels), cholesky("root", x.shape[1])
        parts = [pm.MvNormal.dist(means[j], chol=root) for j in range(labels.max() + 1)]
        pm.Mixture("x", noise_matrix(len(parts))[labels], parts, observed=x)
    return model


def vectorised(rows):
    """The same model with the quadratic term taken out of the sum over classes."""
    x, labels = split(rows)
    with pm.Model() as model:
        means, root = class_means(x, labels), cholesky("root", x.shape[1])
        inverse = pt.linalg.solve_triangular(root, np.eye(x.shape[1]), lower=True)
        precision = inverse.T @ inverse
        slopes = means @ precision
        scores = x @ slopes.T - (slopes * means).sum(axis=1) / 2
        scores += pt.log(noise_matrix(labels.max() + 1))[labels]
        shared = (precision * (x.T @ x)).sum() / 2 + len(x) * pt.log(pt.diagonal(root)).sum()
        pm.Potential("x", pt.logsumexp(scores, axis=1).sum() - shared)
    return model


def student(rows, uneven=False, own_covariances=False):
    x, labels = split(rows)
    classes = int(labels.max()) + 1
    with pm.Model() as model:
        means, shares = class_means(x, labels), pm.Dirichlet("proportions", np.ones(classes))
        roots = [cholesky(f"root{j}", x.shape[1]) for j in range(classes if own_covariances else 1)]
        parts = [
            pm.MvStudentT.dist(4, mu=means[j], chol=roots[j % len(roots)]) for j in range(classes)
        ]
        joint = noise_matrix(classes, uneven).T * shares
        pm.Categorical("label", joint.sum(axis=1), observed=labels)
        pm.Mixture("x", (joint / joint.sum(axis=1, keepdims=True))[labels], parts, observed=x)
    return model


def logistic(rows, scale, uneven=False):
    x, labels = split(rows)
    x, classes = (x - x.mean(axis=0)) / x.std(axis=0), int(labels.max()) + 1
    with pm.Model() as model:
        start = np.transpose([x[labels == k].mean(axis=0) for k in range(classes)])
        slopes = pm.Normal("slopes", 0, scale, shape=start.shape, initval=start)
        intercepts = pm.Normal("intercepts", 0, 5, initval=np.full(classes, 0.1), shape=classes)
        true = pm.math.softmax(intercepts + x @ slopes, axis=1)
        pm.Deterministic("contrasts", slopes - slopes.mean(axis=1, keepdims=True))
        pm.Categorical("label", true @ noise_matrix(classes, uneven), observed=labels)
    return model


def partial_labels(rows):
    x, labels = split(rows)
    known, classes = labels >= 0, labels.max() + 1
    with pm.Model() as model:
        means, root = class_means(x, labels), cholesky("root", x.shape[1])
        pm.MvNormal("labelled", means[labels[known]], chol=root, observed=x[known])
        parts = [pm.MvNormal.dist(means[j], chol=root) for j in range(classes)]
        pm.Mixture("rest", pm.Dirichlet("proportions", np.ones(classes)), parts, observed=x[~known])
    return model


def latent_classes(rows, start):
    x = rows.to_numpy()[:, None]
    with pm.Model() as model:
        chances = pm.Beta("chances", 1, 1, shape=start.shape, initval=start)
        shares = pm.Dirichlet("proportions", np.ones(len(start)))
        scores = pm.logp(pm.Bernoulli.dist(chances), x).sum(axis=2)
        pm.Potential("x", pt.logsumexp(scores + pt.log(shares), axis=1).sum())
    return model


def unit_errors(rows):
    x, shifts = np.log(rows.to_numpy()), np.log(1000) * np.array([[0, 0], [0, 1], [1, 0], [1, 1]])
    with pm.Model() as model:
        mean = pm.Normal("means", np.median(x, axis=0), 5, initval=np.quantile(x, 0.3, axis=0))
        root = cholesky("root", 2)
        parts = [pm.MvNormal.dist(mean + shift, chol=root) for shift in shifts]
        pm.Mixture("x", pm.Dirichlet("proportions", np.ones(4)), parts, observed=x)
    return model


def design(x):
    return np.c_[np.ones(len(x)), (x - x.mean(axis=0)) / x.std(axis=0)]


def probit(rows):
    x, labels = split(rows)
    with pm.Model() as model:
        scales = np.array([5.0] + [1.0] * x.shape[1])
        coefficients = pm.Normal("coefficients", 0, scales, initval=np.full(len(scales), 0.1))
        pm.Bernoulli("first", pm.math.invprobit(design(x) @ coefficients), observed=labels == 0)
    return model


def profile(rows, temperature):
    x, labels = split(rows)
    signed = design(x) * np.where(labels == 0, 1, -1)[:, None]
    with pm.Model() as model:
        raw = pm.Normal("raw", shape=signed.shape[1], initval=3 * signed.mean(axis=0))
        margins = signed @ pm.Deterministic("coefficients", raw / pt.sqrt(raw @ raw))
        loss = (pt.minimum(margins, 0) ** 2).sum() / (margins**2).sum()
        pm.Potential("loss", -temperature * len(x) * loss / 2)
    return model
