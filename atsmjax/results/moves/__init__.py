"""What moved yields between dates, and what moved an estimate between vintages."""
