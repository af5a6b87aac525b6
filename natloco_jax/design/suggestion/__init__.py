"""From a mechanism with no stable gait to the least change that has one."""
