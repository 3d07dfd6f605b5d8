function file = mat_name(file)
%MAT_NAME The name of a MAT-file, in a form that LOAD and SAVE cannot take for an option.

file = as_text(file, 'The file name');
[~, ~, extension] = fileparts(file);
if isempty(extension)
    file = [file, '.mat'];
end
if file(1) == '-'
    file = ['.', filesep, file];
end
end
