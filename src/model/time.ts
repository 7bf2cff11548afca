/** Milliseconds since the epoch. Any number is one, but a `Sequence` is not. */
export type Timestamp = number & { readonly unit?: 'milliseconds' };
