"""The zone controller: where every vehicle may be, and so how far each train may go."""
