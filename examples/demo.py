"""Flip a tenth of the Palmer penguins' species, and see whether they are found."""

import bayeslabels as bl

SHARE, SEED = 0.10, 0

penguins = bl.datasets.penguins()
noisy = penguins.assign(species=bl.datasets.flip_labels(penguins["species"], SHARE, SEED))
planted = noisy["species"] != penguins["species"]
print("Palmer penguins (Kristen Gorman and the Palmer Station LTER, CC0)")
print(f"Flipped the species of {planted.sum()} of {len(noisy)} birds ({SHARE:.0%}, seed {SEED}).")
print("The first run compiles the kernels, which takes about half a minute.\n")

result = bl.audit(noisy, "species", seed=SEED)
review = result.review().assign(planted=planted)
print(result)
print("\nRows to check first:")
print(review[["given", "suggested", "p_wrong", "planted"]].head(10).round(3))

found = (review["flagged"] & review["planted"]).sum()
false = (review["flagged"] & ~review["planted"]).sum()
print(f"\nFound {found} of the {planted.sum()} planted errors; false flags: {false}.")
