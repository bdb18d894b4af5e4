// An HTTP handler for componentize-js.

function countWords(text) {
  const counts = new Map();
  for (const word of text.split(/\W+/)) if (word) counts.set(word, (counts.get(word) ?? 0) + 1);
  return [...counts].map(([word, count]) => `${word}=${count}`).join();
}

async function respond(request) {
  const { pathname, searchParams } = new URL(request.url);
  const text = (await request.text()).repeat(Number(searchParams.get('times') ?? 1));
  return new Response(`${request.method} ${pathname} ${countWords(text)}`, { status: 201 });
}

addEventListener('fetch', (event) => event.respondWith(respond(event.request)));
