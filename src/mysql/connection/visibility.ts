import { setTimeout as sleep } from 'node:timers/promises';
import { compareCoordinates, type BinlogCoordinates } from '../../model/coordinates.js';
import { serverGtids, showValues } from './server.js';
import type { Session } from './session.js';

const pollMs = 5;

/** What a reader of the binlog has seen, in the terms that each kind of server can answer for. */
export interface Seen {
  coordinates: BinlogCoordinates;
  /** Whether a commit is known to end at the coordinates. A reader that has met none gives its own place. */
  isCommit: boolean;
  isWithin?: (gtidState: string) => boolean;
  /** Whether that includes an XA COMMIT which is not yet known to be visible. */
  hasXaCommit?: boolean;
}

/**
 * Returns once every later SELECT sees all that the reader has seen. A transaction is in the binlog before its
 * commit is visible, by seconds under semi-synchronous replication.
 *
 * MySQL without GTIDs cannot tell. There, it is taken to be so after `commitDelayMs`, counted from a moment at which
 * no commit was waiting for a replica. The same delay follows an XA COMMIT, which a server can report as done before
 * its storage engine has carried it out.
 */
export async function untilVisible(
  session: Session,
  seen: Seen,
  commitDelayMs: number,
  signal: AbortSignal,
): Promise<void> {
  const { isPassed, needsDelay } = visibilityTest(session, seen);
  while (!(await isPassed())) await sleep(pollMs, undefined, { signal });
  if (needsDelay || seen.hasXaCommit) await sleep(commitDelayMs, undefined, { signal });
}

/** The best sign that this server gives of its commits being visible. */
function visibilityTest(session: Session, seen: Seen): { isPassed: () => Promise<boolean>; needsDelay: boolean } {
  const { isWithin } = seen;
  if (session.flavour === 'mariadb') return { isPassed: snapshotTest(session, seen), needsDelay: false };
  if (isWithin) return { isPassed: async () => isWithin((await serverGtids(session)).state), needsDelay: false };
  return { isPassed: async () => !(await isWaitingForReplica(session)), needsDelay: true };
}

/**
 * Outside a transaction, MariaDB gives the position that a snapshot would have if it began now. Commits set it, and so
 * do the checkpoint events that follow a rotation. Such an event can overtake the one group of commits that is logged
 * and not yet carried out. The position is then too far on, until that group sets it back to before the event.
 */
function snapshotTest(session: Session, { coordinates, isCommit }: Seen): () => Promise<boolean> {
  let groupsWhenAhead: string | undefined;
  return async () => {
    const status = await showValues(session, "STATUS LIKE 'binlog_%'");
    const file = status.get('binlog_snapshot_file') ?? '';
    const snapshot = { file, offset: Number(status.get('binlog_snapshot_position')) };
    const order = compareCoordinates(snapshot, coordinates);
    if (order === 0 && isCommit) return true;
    if (order < 0 && (isCommit || !(await hasOnlyCheckpoints(session, snapshot, coordinates)))) return false;
    // On a busy server, some commit is always waiting. One more finished group shows that it is a later one.
    const groups = status.get('binlog_group_commits');
    groupsWhenAhead ??= groups;
    return groups !== groupsWhenAhead || !(await isWaitingForReplica(session));
  };
}

async function hasOnlyCheckpoints(session: Session, from: BinlogCoordinates, to: BinlogCoordinates): Promise<boolean> {
  if (from.file !== to.file) return false;
  // This statement takes no hexadecimal literal.
  const escaped = session.dialect.noBackslashEscapes ? from.file : from.file.replaceAll('\\', '\\\\');
  const file = `'${escaped.replaceAll("'", "''")}'`;
  for (let { offset } = from; offset < to.offset;) {
    const [event] = await session.query(`SHOW BINLOG EVENTS IN ${file} FROM ${offset} LIMIT 1`);
    if (event?.Event_type !== 'Binlog_checkpoint') return false;
    // The end that an event gives wraps at 32 bits.
    offset += (Number(event.End_log_pos) - offset) >>> 0;
  }
  return true;
}

async function isWaitingForReplica(session: Session): Promise<boolean> {
  const waiting = await showValues(session, "GLOBAL STATUS LIKE 'rpl_semi_sync_%_wait_sessions'");
  return [...waiting.values()].some((count) => count !== '0');
}
