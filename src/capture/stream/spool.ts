import { randomUUID } from 'node:crypto';
import fs from 'node:fs';
import path from 'node:path';
import { crc32 } from 'node:zlib';
import type { Sequence } from '../../model/version.js';
import { Bytes } from '../../support/bytes.js';
import { explainSystemError, RowtideError } from '../../support/errors.js';
import { EffectList } from './effect-list.js';

const maxBlockBytes = 1 << 20;
const headerBytes = 8;

/** A transaction's effects on disk. */
export interface SealedSpool {
  file: string;
  /** Capture's version when the effects were made. They mean nothing to an index that was defined later. */
  version: Sequence;
  /** Whether its rows have to be read again, because its row images may not hold. The key is a stored one. */
  isDoubtful: boolean;
}

/** The effects of the open transaction: in memory while they are few, and beyond that in a file of blocks. */
export class Spool {
  readonly effects = new EffectList();
  private readonly read = new Bytes();
  private file?: { name: string; descriptor: number };

  constructor(private readonly dir: string) {}

  get isOnDisk(): boolean {
    return this.file !== undefined;
  }

  /** Call after adding to `effects`. */
  spill(): void {
    if (this.effects.byteLength >= maxBlockBytes) this.onDisk(() => this.writeBlock());
  }

  /** Makes all of it durable, and gives the file's name. The spool is then empty. */
  seal(): string {
    return this.onDisk(() => {
      const { name, descriptor } = this.writeBlock();
      fs.fsyncSync(descriptor);
      this.file = undefined;
      fs.closeSync(descriptor);
      if (process.platform !== 'win32') {
        const folder = fs.openSync(this.dir, 'r');
        fs.fsyncSync(folder);
        fs.closeSync(folder);
      }
      return name;
    });
  }

  clear(): void {
    this.effects.clear();
    if (!this.file) return;
    fs.closeSync(this.file.descriptor);
    this.remove(this.file.name);
    this.file = undefined;
  }

  /** The effects hold until the next call. @returns undefined at the end of the file */
  readBlock(name: string, offset: number): { effects: EffectList; nextOffset: number } | undefined {
    return this.onDisk(() => {
      const descriptor = fs.openSync(path.join(this.dir, name), 'r');
      try {
        this.read.clear();
        const remaining = fs.fstatSync(descriptor).size - offset;
        if (remaining === 0) return undefined;
        const header = Buffer.alloc(headerBytes);
        fs.readSync(descriptor, header, 0, headerBytes, offset);
        const block = this.read.slice(this.read.skip(Math.min(header.readUInt32LE(0), Math.max(remaining, 0))));
        const count = fs.readSync(descriptor, block, 0, block.length, offset + headerBytes);
        if (count === 0 || count < block.length || crc32(block) !== header.readUInt32LE(4)) {
          throw new RowtideError(
            `The file ${path.join(this.dir, name)} is damaged at byte ${offset}.`,
            'Delete the state folder. Rowtide then reads the tables again, and searches keep working meanwhile.',
          );
        }
        return { effects: EffectList.fromBlock(block), nextOffset: offset + headerBytes + block.length };
      } finally {
        fs.closeSync(descriptor);
      }
    });
  }

  has(name: string): boolean {
    return fs.existsSync(path.join(this.dir, name));
  }

  remove(name: string): void {
    this.onDisk(() => fs.rmSync(path.join(this.dir, name), { force: true }));
  }

  /** Removes what a killed process left behind. */
  keepOnly(names: string[]): void {
    this.onDisk(() => {
      fs.mkdirSync(this.dir, { recursive: true, mode: 0o700 });
      for (const name of fs.readdirSync(this.dir)) if (!names.includes(name)) this.remove(name);
    });
  }

  /** A failure ends the pipeline, whose next start reads the open transaction from the binlog again. */
  private onDisk<T>(task: () => T): T {
    try {
      return task();
    } catch (error) {
      const { file } = this;
      this.file = undefined;
      // The file may be what has filled the disk, and the store needs room to close and to open.
      if (file) {
        fs.close(file.descriptor, () => undefined);
        fs.rm(path.join(this.dir, file.name), () => undefined);
      }
      throw explainSystemError(error, this.dir);
    }
  }

  private writeBlock(): { name: string; descriptor: number } {
    const name = this.file?.name ?? randomUUID();
    this.file ??= { name, descriptor: fs.openSync(path.join(this.dir, name), 'ax', 0o600) };
    const [opening, rest] = this.effects.toBlock();
    const header = Buffer.alloc(headerBytes);
    header.writeUInt32LE(opening.length + rest.length, 0);
    header.writeUInt32LE(rest.length > 0 ? crc32(rest, crc32(opening)) : crc32(opening), 4);
    fs.appendFileSync(this.file.descriptor, Buffer.concat([header, opening]));
    fs.appendFileSync(this.file.descriptor, rest);
    this.effects.clear();
    return this.file;
  }
}
