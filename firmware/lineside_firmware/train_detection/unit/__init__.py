"""The processing unit (TDM), whose two channels each decide whether every section is clear."""
