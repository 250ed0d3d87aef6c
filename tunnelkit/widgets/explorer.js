((explorer) => {
  const inputs = [...explorer.querySelectorAll("input")];
  const choose = (stack, index) => [...stack.children].forEach((child, i) => {
    child.hidden = false;
    child.style.visibility = i === index ? "visible" : "hidden";
  });
  const update = () => {
    let frame = 0;
    for (const input of inputs) {
      const labels = input.nextElementSibling, index = input.valueAsNumber;
      choose(labels, index);
      input.setAttribute("aria-valuetext", labels.children[index].textContent);
      frame = frame * labels.children.length + index;
    }
    choose(explorer.querySelector(".tk-frames"), frame);
  };
  explorer.addEventListener("input", update);
  explorer.querySelector(".tk-controls").hidden = false;
  explorer.querySelector(".tk-hint").remove();
  update();
})(document.currentScript.parentElement);
