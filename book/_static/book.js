// A notebook's links are relative to its page. Make them absolute as it is downloaded, since
// only the browser knows where the site is published.
document.addEventListener("click", async (event) => {
  const link = event.target.closest?.("a.notebook");
  if (!link || location.protocol === "file:") return;
  event.preventDefault();
  const text = await (await fetch(link.href)).text();
  const relative = /\]\(([\w./-]+\.(?:html|whl)(?:#[\w-]+)?)\)/g;
  const absolute = text.replace(relative, (_, path) => `](${new URL(path, link.href)})`);
  const save = document.createElement("a");
  save.href = URL.createObjectURL(new Blob([absolute], { type: "application/x-ipynb+json" }));
  save.download = link.pathname.split("/").pop();
  save.click();
});
