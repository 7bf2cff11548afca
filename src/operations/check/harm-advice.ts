// What the brake would say at a start, as far as that can be told without the pipeline's state.
import { causes, decisionOf, describeHarm, isTooMuch } from '../../comparison/brake-state.js';
import { measureHarm, steadyAmong, type HarmSubject } from '../../comparison/harm.js';
import { doubtOn, ownerOf, type Claim } from '../../elasticsearch/ownership.js';
import { RowtideError, type Advice } from '../../support/errors.js';

/** @throws where a start would stop and ask, whatever its state */
export async function harmAdvice(subject: Omit<HarmSubject, 'counted'>, claim: Claim): Promise<Advice[]> {
  const { found, index, views } = subject;
  const doubt = doubtOn(found, claim, false);
  if (views.length === 0) return [];
  const { counted } = causes[doubt ?? 'definition'];
  const harm = await measureHarm({ ...subject, counted }, steadyAmong);
  if (!isTooMuch(harm) && doubt !== 'owner') return [];
  // Only the state knows which server has filled an index whose metadata names none.
  if (doubt === undefined || (doubt === 'server' && found.metadata?.server === undefined)) {
    const fix = 'Unless the binlog accounts for that, a start stops and asks. If it is not meant, correct the file.';
    return [{ problem: describeHarm(harm), fix }];
  }
  const owner = doubt === 'owner' ? ownerOf(found) : undefined;
  const { problem, fix } = decisionOf({ cause: doubt, ...harm, owner, sinceMs: Date.now() }, index.name, undefined);
  throw new RowtideError(problem, fix);
}
