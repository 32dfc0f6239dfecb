"""The parts that multiply something: records, clients, terms, releases or a whole history."""
