/** On two cores, a concurrent collector and the optimising compiler take the time that the start needs. */
export const quickStart = ['-XX:+UseSerialGC', '-XX:TieredStopAtLevel=1'];
