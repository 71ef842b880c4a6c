"""The compiled engine: EM and NUTS on one fused pass over the rows."""
