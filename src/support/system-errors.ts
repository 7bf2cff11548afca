import { constants } from 'node:os';

const makeRoom = 'Make room on the disk, or move the folder to a larger one.';
const access = 'Give the folder and its files to the user that Rowtide runs as.';

const faults: Record<string, [cause: string, fix: string]> = {
  ENOSPC: ['the disk is full', makeRoom],
  EDQUOT: ["the user's disk quota is used up", 'Raise the quota, or move the folder to another disk.'],
  EFBIG: ['a file has reached the largest size allowed', 'Raise the limit, with ulimit -f or LimitFSIZE.'],
  EMFILE: ['the process has too many open files', 'Raise the limit, with ulimit -n or LimitNOFILE.'],
  ENFILE: ['the system has too many open files', 'Raise fs.file-max, or end the program that holds them.'],
  EROFS: ['the file system is read-only', 'Mount it for writing, or move the folder to a disk that is.'],
  EACCES: ['access is denied', access],
  EPERM: ['the operation is not permitted', access],
  EIO: ['the disk has an I/O error', 'Look in the system log, and repair or replace the disk.'],
};

/**
 * For an error of work on files. A number as its code, which is what LMDB gives, means something else in other errors.
 * @returns undefined unless the operating system has refused that work
 */
export function systemFaultOf(error: unknown): { cause: string; fix: string } | undefined {
  const { code } = error instanceof Error ? (error as { code?: unknown }) : {};
  const [numbered] = Object.entries(constants.errno).find(([, number]) => number === code) ?? [];
  const name = numbered ?? String(code);
  const [cause, fix] = Object.hasOwn(faults, name) ? faults[name]! : [];
  return fix === undefined ? undefined : { cause: `${cause} (${name})`, fix };
}
