import { existsSync } from 'node:fs';
import { delimiter, join } from 'node:path';
import { chromium } from 'playwright-core';

const names = ['chromium', 'chromium-browser', 'google-chrome'];
const onPath = (process.env.PATH ?? '').split(delimiter).flatMap((folder) => names.map((name) => join(folder, name)));
const executablePath = process.env.CHROMIUM ?? onPath.find((path) => existsSync(path));

/** For `describe.skipIf`. Where there is none it says so, and under CI it throws, so that no skip goes unseen. */
export function lacksChromium(): boolean {
  if (executablePath !== undefined) return false;
  if (process.env.CI) throw new Error('Chromium is missing, and CI must not skip the tests of the dashboard.');
  // Straight to the stream: the runner drops the console output of a file whose tests are all skipped.
  process.stderr.write('Skipped the tests of the dashboard. Install Chromium, or set CHROMIUM to its path.\n');
  return true;
}

/** Names under .test lead to loopback, and no other name leads anywhere. */
export function launchChromium() {
  const resolution = 'MAP *.test 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1';
  return chromium.launch({
    executablePath,
    args: ['--disable-gpu', '--disable-quic', '--disable-background-networking', `--host-resolver-rules=${resolution}`],
  });
}
