// Uses a report as a reader would: node report.js FOLDER SCENARIO [ARGUMENT]. The folder has report.html and stats.json.
import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { launch } from './chromium.js';

const [folder, scenario, argument] = process.argv.slice(2);
const stats = JSON.parse(readFileSync(join(folder, 'stats.json'), 'utf8'));
const address = pathToFileURL(join(folder, 'report.html')).href;

const browser = await launch();
const page = await browser.newPage();
page.setDefaultTimeout(300_000);
const troubles = [];
page.on('pageerror', (error) => troubles.push(error));
page.on('console', (message) => troubles.push(message.text()));
page.on('request', (request) => request.url() === address || troubles.push(request.url()));
page.on('dialog', (dialog) => dialog.dismiss(troubles.push('a dialog')));

const column = (number, within = 'main') => page.locator(`${within} tbody td:nth-child(${number})`).allTextContents();
const numbers = async (...place) => (await column(...place)).map((text) => parseFloat(text.replaceAll(',', '')));
const total = (values) => values.reduce((a, b) => a + b, 0);
const press = (name) => page.getByRole('button', { name }).click();
const status = () => page.getByRole('status').textContent();

async function open(tab) {
  await page.locator(`nav a[href="#${tab}"]`).click();
  await page.waitForSelector(`nav a[href="#${tab}"][aria-current]`);
}

async function openRequest(name) {
  await open('requests');
  await page.getByRole('link', { name, exact: true }).click();
  await page.waitForSelector('h2.name');
  assert.equal(await page.textContent('h2.name'), name);
}

const scenarios = {
  async many() {
    assert.equal(await status(), '1–100 of 20,000');
    assert.ok((await page.locator('*').count()) < 3000);
    const sizes = stats.functions.map((request) => request.code_size).sort((a, b) => b - a);
    assert.deepEqual(await numbers(5), sizes.slice(0, 100));
    await press('Next');
    assert.deepEqual(await numbers(5), sizes.slice(100, 200));
    await press('Size');
    assert.deepEqual(await numbers(5), sizes.slice(-100).reverse());
    await press('Time');
    const times = (await column(6)).map((text) => parseFloat(text) * (text.endsWith('ms') ? 1 : 1000));
    assert.ok(times[0] > 0 && times.every((time, n) => n === 0 || time <= times[n - 1]));

    await page.getByLabel('Filter').fill('#1999');
    assert.equal(await status(), '1–11 of 11');
    await openRequest('interpret #19999');
    assert.equal(total(await numbers(3, '.listing')), stats.functions[19999].code_size);
    await page.goBack();
    await page.waitForSelector('input[type=search]');
    assert.equal(await status(), '1–11 of 11');
  },

  async functions() {
    await openRequest('interpret #0');
    assert.deepEqual(await column(1, '.listing'), ['entry', '0', '8', '16', '24', '32']);
    assert.deepEqual(await column(2, '.listing'), ['', ...[1, 2, 1, 3, 0].map((opcode) => `opcode ${opcode}`)]);
    assert.match((await column(4, '.listing'))[2], /i64\.store/);
    // Nothing is left of the first bytecode, whose result is not used.
    assert.deepEqual(await page.locator('.run text:first-of-type').allTextContents(), ['entry', '8–24', '32']);
    assert.equal(await page.locator('.arc.back').count(), 1);
    await page.locator('.run').nth(1).click();
    assert.deepEqual(await page.locator('.chosen td:first-child').allTextContents(), ['8', '16', '24']);
    // Each of the five bytecodes has a dispatch that was decided.
    const branches = page.locator('.tallies tr', { hasText: 'branches' });
    assert.ok(Number(await branches.locator('td').nth(1).textContent()) >= 5);

    await openRequest('interpret #1');
    assert.equal(await status(), '1–400 of 1,501');
    await page.getByLabel('Offset').fill('8003');
    assert.equal(await status(), '801–1,200 of 1,501');
    assert.equal(await page.textContent('.chosen td'), '8000');

    await open('handlers');
    await press('Handler');
    assert.deepEqual(await column(1), ['opcode 0', 'opcode 1', 'opcode 2', 'opcode 3']);
    assert.deepEqual(await numbers(3), [2, 752, 376, 375]);
    const [handlers, all] = [total(await numbers(6)), total(stats.functions.map((request) => request.code_size))];
    assert.ok(handlers <= all && handlers > 0.9 * all, `${handlers} of ${all}`);
  },

  async names() {
    const isText = async () => assert.deepEqual([await page.locator('img').count(), await page.locator('script').count()], [0, 2]);
    assert.deepEqual(await column(2), [`${argument}0`, `${argument}1`]);
    for (const number of [0, 1]) await openRequest(argument + number).then(isText);
    assert.match(await page.textContent('.finding h3'), /^fell back to generic code: it reached abort/);
    await open('warnings').then(isText);
    assert.equal(await page.textContent('.finding a'), `${argument}1`);
  },

  async empty() {
    assert.equal(await status(), 'none');
    for (const tab of ['handlers', 'instructions', 'warnings']) await open(tab);
    assert.match(await page.textContent('.finding h3'), /^nothing was requested/);
  },
};

try {
  await page.goto(address);
  await scenarios[scenario]();
  assert.deepEqual(troubles, []);
} finally {
  await browser.close();
}
