"""Small modal models from measured data that provably respect what the engineer knows."""
