"""Free text as numbers. `data/free_text.py` recognises it, and `auditing/` learns from it.

words                    split texts into words, in any script
ngrams                   sparse counts of words and of runs of characters
duplicates               find equal and nearly equal texts
encoder, transformer     a pretrained model's vector for each text; these need the `text` extra
"""
