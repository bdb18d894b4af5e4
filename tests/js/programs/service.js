import { run } from './index.js';

async function respond({ url }) {
  return new Response(await run(Number(new URL(url).searchParams.get('rounds'))), { status: 201 });
}

addEventListener('fetch', (event) => event.respondWith(respond(event.request)));
