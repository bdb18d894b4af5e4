// node loader-page.js FOLDER: runs the command of FOLDER/loader.mjs in a page, and ends as that did.
import { join } from 'node:path';
import { launch } from './chromium.js';

const browser = await launch();
const page = await browser.newPage();
await page.route('**/*', (route) => {
  const path = decodeURIComponent(new URL(route.request().url()).pathname);
  return route.fulfill(path === '/' ? { contentType: 'text/html', body: '' } : { path: join(process.argv[2], path) });
});
await page.goto('http://localhost/');
const { status, stdout, stderr } = await page.evaluate(async () => {
  const { run } = await import('/loader.mjs');
  return run({ args: ['é'], env: { WORD: 'b' }, stdin: 'c' });
});
await browser.close();
process.stdout.write(stdout);
process.stderr.write(stderr);
process.exitCode = status;
