"""MultilevelSplitting and CycleSplitting. The loop that splits is in cpp/splitting/."""
