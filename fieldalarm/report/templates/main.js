// Unpack the data, and put the controls in the place of the figures that stand in for them.

async function unpacked(text) {
  const bytes = Uint8Array.from(atob(text), (character) => character.charCodeAt(0));
  return new Response(new Blob([bytes]).stream().pipeThrough(new DecompressionStream("gzip"))).json();
}

function showControls(shown) {
  for (const part of document.querySelectorAll("[data-scripted]")) part.hidden = !shown;
  for (const part of document.querySelectorAll("[data-unscripted]")) part.hidden = shown;
}

try {
  const data = await unpacked(byId("data").textContent), clock = new Clock(data.clock);
  showControls(true);
  const views = [new RecordView(data, clock)];
  if (data.events.length) views.push(new EventView(data, clock, views[0]));
  let width = document.body.clientWidth;
  new ResizeObserver(() => {
    if (width !== (width = document.body.clientWidth)) for (const view of views) view.draw();
  }).observe(document.body);
} catch (error) {
  showControls(false); // an old browser gets the page that needs no script
  throw error;
}
