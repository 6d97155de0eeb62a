"""The zone controller, which works out where every vehicle may be, and so how far each train may go."""
