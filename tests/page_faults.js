// Run in a built page, after MathJax: list everything that a reader would find broken.
async () => {
  const article = document.querySelector("article");
  const all = (selector) => [...article.querySelectorAll(selector)];
  const faults = [];
  const report = (fault, node) =>
    faults.push(`${fault}: ${(node.textContent || node.outerHTML).trim().slice(0, 120)}`);

  // MathJax boxes a syntax error, and sets an unknown macro in red.
  for (const math of all(".math")) {
    if (!math.querySelector("mjx-container")) report("not typeset", math);
    if (math.querySelector("mjx-merror, mtext[mathcolor=red]")) report("TeX error", math);
  }
  for (const math of all(".tk-explorer mjx-container")) report("typeset in an explorer", math);

  for (const image of all("img")) {
    await image.decode().catch(() => report("broken image", image));
    if (image.alt.trim().split(/\s+/).length < 4) report("no alt text", image);
  }

  const texts = [];
  const walker = document.createTreeWalker(article, NodeFilter.SHOW_TEXT);
  while (walker.nextNode()) {
    const text = walker.currentNode;
    const unseen = text.parentElement.closest(".math, .headerlink, script, style, svg");
    if (text.data.trim() && !unseen) texts.push(text);
  }
  for (const text of texts) {
    const raw = /\$|\\[a-zA-Z([]|[_^]\{|`|\*\*\w|:math:/.test(text.data);
    if (raw && !text.parentElement.closest("pre, code, .sig, .field-list strong")) report("raw markup", text);
  }

  // Whatever reaches past the text column must be inside something that scrolls.
  // On the right, an inline formula may overhang by its 3 px of padding.
  const root = document.documentElement;
  if (root.scrollWidth > root.clientWidth) report("cut off, the page is too wide", article);
  const column = article.getBoundingClientRect();
  const inspect = (element, left, right) => {
    const box = element.getBoundingClientRect(), style = getComputedStyle(element);
    if (box.width <= 1 || element.matches("mjx-assistive-mml, .headerlink")) return;
    if (box.left < left - 1 || box.right > right + 4) return report("cut off", element);
    if (/auto|scroll/.test(style.overflowX)) [left, right] = [box.left - element.scrollLeft, Infinity];
    else if (style.overflowX !== "visible") [left, right] = [box.left, box.right];
    if (element.matches("mjx-math, svg")) return;
    for (const child of element.children) inspect(child, left, right);
  };
  inspect(article, column.left, column.right);

  // WCAG's contrast ratio, of each text against the nearest opaque background.
  const channels = (color) => color.match(/[\d.]+/g).map(Number);
  const luminance = (color) => {
    const [r, g, b] = channels(color).map((c) => ((c / 255 + 0.055) / 1.055) ** 2.4);
    return 0.2126 * r + 0.7152 * g + 0.0722 * b + 0.05;
  };
  const background = (element) => {
    if (!element) return "rgb(255, 255, 255)";
    const color = getComputedStyle(element).backgroundColor;
    return (channels(color)[3] ?? 1) === 1 ? color : background(element.parentElement);
  };
  for (const element of new Set([...texts.map((text) => text.parentElement), ...all(".math")])) {
    const ratio = luminance(getComputedStyle(element).color) / luminance(background(element));
    if (Math.max(ratio, 1 / ratio) < 4.5) report("low contrast", element);
  }
  return [...new Set(faults)];
}
