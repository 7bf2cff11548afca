// Plays scrapes through deploy/alerts.yml with Prometheus's own promtool.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { cached } from '../../scripts/servers/cache.js';
import { unpackPackages } from '../../scripts/servers/local/debian.js';
import { runTool } from '../../scripts/servers/tools.js';
import { scratchFolder } from './rowtide.js';

export const alertsFile = fileURLToPath(new URL('../../deploy/alerts.yml', import.meta.url));

/** Each sample by its name with its labels, and when they were served. */
export interface Scrape {
  samples: Record<string, number>;
  atSeconds: number;
}

/** The package is only unpacked, so no service is installed. */
export async function promtool(...args: string[]) {
  const root = await cached('prometheus', (dir) => unpackPackages(['prometheus'], dir));
  return runTool(join(root, 'usr/bin/promtool'), args);
}

/** The pipeline goes on as it was: all ages stay the same. */
export function steady(scrape: Scrape, minutes: number): Scrape[] {
  return Array<Scrape>(minutes).fill(scrape);
}

/** Nothing happens any more, so all that has begun to age grows older. */
export function standingStill({ samples, atSeconds }: Scrape, minutes: number): Scrape[] {
  return Array.from({ length: minutes }, (_, minute) => {
    const aged = Object.entries(samples).map(([name, value]) => [
      name,
      /_(lag|waiting)_seconds/.test(name) && value > 0 ? value + 60 * minute : value,
    ]);
    return { samples: Object.fromEntries(aged), atSeconds: atSeconds + 60 * minute };
  });
}

/**
 * Throws unless exactly these alerts fire at some time.
 * @param scrapes one for each minute. `up` is among the samples.
 */
export async function expectAlerts(scrapes: Scrape[], alerts: string[]) {
  const names = new Set(scrapes.flatMap(({ samples }) => Object.keys(samples)));
  const input_series = [...names].map((name) => {
    const values = scrapes.map(({ samples, atSeconds }, minute) => {
      const value = samples[name];
      if (value === undefined) return scrapes[minute - 1]?.samples[name] === undefined ? '_' : 'stale';
      // The clock of promtool starts at 0.
      const isMoment = /(?<!start)_timestamp_seconds/.test(name);
      return (isMoment ? value - atSeconds + 60 * minute : value).toFixed(3);
    });
    const [metric, labels = '}'] = name.split('{');
    return { series: `${metric}{job="rowtide",instance="here",${labels}`, values: values.join(' ') };
  });
  const question = {
    expr: `group by (alertname) (max_over_time(ALERTS{alertstate="firing"}[${scrapes.length}m]))`,
    eval_time: `${scrapes.length - 1}m`,
    exp_samples: alerts.map((alert) => ({ labels: `{alertname="${alert}"}`, value: 1 })),
  };
  const file = join(scratchFolder().dir, 'test.json');
  const tests = [{ interval: '1m', input_series, promql_expr_test: [question] }];
  writeFileSync(file, JSON.stringify({ rule_files: [alertsFile], tests }));
  await promtool('test', 'rules', file);
}
