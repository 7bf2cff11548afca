declare module 'fs-native-extensions' {
  /** Takes an exclusive lock on a range of an open file, if it is free. The lock ends when the file is closed. */
  export function tryLock(fd: number, offset: number, length: number): boolean;
}
